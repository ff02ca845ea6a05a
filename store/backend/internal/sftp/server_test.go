package sftp

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"testing"

	"github.com/pkg/sftp"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got error %v, want %v", got, want)
	}
}

// Types of packet. The type is a packet's fifth byte, after its length.
const (
	typeVersion = 2
	typeRead    = 5
	typeWrite   = 6
	typeReadDir = 12
	typeStatus  = 101
)

// inProcess serves this machine's filesystem.
func inProcess() (io.ReadWriteCloser, error) {
	near, far := net.Pipe()
	server, err := sftp.NewServer(far)
	if err == nil {
		go func() { _ = errors.Join(server.Serve(), far.Close()) }()
	}
	return near, err
}

func openSSH(t *testing.T) Dialer {
	for _, program := range []string{"/usr/lib/openssh/sftp-server", "/usr/libexec/sftp-server"} {
		if dial, err := Command(Address{}, program, func(message string) { t.Log(message) }); err == nil {
			return dial
		}
	}
	if os.Getenv("CI") != "" {
		t.Fatal("OpenSSH's sftp-server is not installed")
	}
	t.Skip("OpenSSH's sftp-server is not installed")
	return nil
}

// tamper passes each packet, in either direction, through edit, one at a time. A nil result drops the
// connection, and an empty one the packet.
func tamper(dial Dialer, edit func(packet []byte) []byte) Dialer {
	var mu sync.Mutex
	return func() (io.ReadWriteCloser, error) {
		server, err := dial()
		if err != nil {
			return nil, err
		}
		near, far := net.Pipe()
		hangUp := sync.OnceFunc(func() { _ = errors.Join(far.Close(), server.Close()) })
		relay := func(to io.Writer, from io.Reader) {
			defer hangUp()
			for {
				var packet bytes.Buffer
				if _, err := io.CopyN(&packet, from, 4); err != nil {
					return
				}
				if _, err := io.CopyN(&packet, from, int64(binary.BigEndian.Uint32(packet.Bytes()))); err != nil {
					return
				}
				mu.Lock()
				edited := edit(packet.Bytes())
				mu.Unlock()
				if edited == nil {
					return
				}
				if _, err := to.Write(edited); err != nil {
					return
				}
			}
		}
		go relay(server, far)
		go relay(far, server)
		return near, nil
	}
}

func open(t *testing.T, dial Dialer, root string) *Backend {
	t.Helper()
	b, err := Open(t.Context(), dial, root, func(string) {})
	must(t, err)
	t.Cleanup(func() { must(t, b.Close()) })
	return b
}
