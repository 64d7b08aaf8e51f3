// Times ONNX Runtime for run.py. Each line of input is a JSON request, and gets one line of JSON back.
const ort = require('onnxruntime-node');
const readline = require('node:readline');

async function open({ model, threads, type, shape, values }) {
  const session = await ort.InferenceSession.create(model, {
    intraOpNumThreads: threads, interOpNumThreads: 1, graphOptimizationLevel: 'all',
  });
  const data = type === 'int64' ? BigInt64Array.from(values, BigInt) : Float32Array.from(values);
  const feeds = { input: new ort.Tensor(type, data, shape) };
  return () => session.run(feeds);
}

async function main() {
  const forwards = [];
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const request = JSON.parse(line);
    if (request.model) {
      const forward = await open(request);
      const logits = Array.from((await forward()).logits.data);
      console.log(JSON.stringify({ id: forwards.push(forward) - 1, logits, version: ort.env.versions.node }));
      continue;
    }
    const forward = forwards[request.id];
    await forward();
    const start = performance.now();
    let calls = 0;
    for (; calls === 0 || performance.now() - start < 1000 * request.seconds; calls++) await forward();
    console.log(JSON.stringify({ calls, seconds: (performance.now() - start) / 1000 }));
  }
}

main();
