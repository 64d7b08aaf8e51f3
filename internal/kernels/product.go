package kernels

// A product is C = activation(alpha·A·B + bias + beta·residual), cut into tiles that threads share.
type product[T Float] struct {
	m, n, k     int
	alpha, beta T
	a, b, c     matrix[T]
	packed      *Packed[T] // stands for b where it is set
	Fused[T]
}

func (p *product[T]) compute(int) {
	for i := range p.m {
		row := p.c.data[i*p.c.row:][:p.n]
		for j := range row {
			var v T
			if p.Residual != nil {
				v = p.beta * p.Residual[i*p.c.row+j]
			}
			if p.Bias != nil {
				v += p.Bias[j]
			}
			row[j] = v
		}
		for l := range p.k {
			x := p.alpha * p.a.data[i*p.a.row+l*p.a.col]
			if w := p.packed; w != nil {
				for j := 0; j < p.n; j += w.width {
					part := row[j:min(j+w.width, p.n)]
					for q, v := range w.panels[j*w.k+l*w.width:][:len(part)] {
						part[q] += x * v
					}
				}
				continue
			}
			for j := range row {
				row[j] += x * p.b.data[l*p.b.row+j*p.b.col]
			}
		}
		for j, v := range row {
			switch p.Activation {
			case ActReLU:
				row[j] = max(v, 0)
			case ActGELU:
				row[j] = T(gelu(float64(v)))
			}
		}
	}
}

func panelWidth[T Float]() int { return 256 / sizeOf[T]() }

func packPanel[T Float](dst []T, width int, src matrix[T], k, n int) {
	for l := range k {
		for j := range n {
			dst[l*width+j] = src.data[l*src.row+j*src.col]
		}
	}
}
