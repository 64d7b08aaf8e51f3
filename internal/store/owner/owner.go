// Package owner names a process, so that the files it leaves when it is killed can be told from files in use.
package owner

import (
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"os"
	"sync"
)

// machine is the same for all processes whose ids mean the same.
var machine = sync.OnceValue(func() uint32 {
	host, _ := os.Hostname()
	namespace, _ := os.Readlink("/proc/self/ns/pid")
	sum := sha256.Sum256([]byte(host + namespace))
	return uint32(sum[0])<<24 | uint32(sum[1])<<16 | uint32(sum[2])<<8 | uint32(sum[3])
})

// start tells this process from an earlier one with its id, as in a restarted container.
var start = rand.Uint32()

const tagFormat = "%x-%d-%x"

// Self returns this process's tag, which is safe in a file name.
func Self() string { return fmt.Sprintf(tagFormat, machine(), os.Getpid(), start) }

// Gone reports whether the tag's process has certainly ended. That cannot be known of another machine's.
func Gone(tag string) bool {
	var itsMachine, itsStart uint32
	var pid int
	if _, err := fmt.Sscanf(tag, tagFormat, &itsMachine, &pid, &itsStart); err != nil || itsMachine != machine() || pid <= 0 {
		return false
	}
	if pid == os.Getpid() {
		return itsStart != start
	}
	return hasEnded(pid)
}
