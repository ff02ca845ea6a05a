package cmd_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"

	"peel/internal/repo"
	"peel/store"
	"peel/store/backend/location"
)

// TestLifeOnS3 uses the server at S3_ENDPOINT, or else one in this process.
func TestLifeOnS3(t *testing.T) {
	endpoint := os.Getenv("S3_ENDPOINT")
	if endpoint == "" {
		server := httptest.NewServer(gofakes3.New(s3mem.New()).Server())
		defer server.Close()
		endpoint = server.URL
		t.Setenv("AWS_ACCESS_KEY_ID", "test")
		t.Setenv("AWS_SECRET_ACCESS_KEY", "testsecret")
	}
	live(t, fmt.Sprintf("s3:%s/life-%d/prefix", endpoint, time.Now().UnixNano()), "")
}

func TestLifeOnSFTP(t *testing.T) {
	const server = "/usr/lib/openssh/sftp-server"
	if _, err := os.Stat(server); err != nil && os.Getenv("CI") == "" {
		t.Skip(err)
	}
	live(t, "sftp:localhost:"+filepath.Join(t.TempDir(), "repo"), server)
}

// A client is a machine with a cache of its own.
type client struct {
	t     *testing.T
	flags []string
	dir   string
}

type result struct {
	SnapshotID   string `json:"snapshot_id"`
	DeletedPacks int    `json:"deleted_packs"`
}

func (c client) peel(args ...string) (r result) {
	process := exec.Command("peel", append(append([]string{"--json"}, c.flags...), args...)...) // TestMain puts it first in PATH
	process.Env = append(os.Environ(), "PEEL_PASSWORD=life", "XDG_CACHE_HOME="+c.dir+"/cache", "GORACE=atexit_sleep_ms=0")
	var stderr bytes.Buffer
	process.Dir, process.Stderr = c.dir, &stderr
	out, err := process.Output()
	if err == nil {
		err = json.Unmarshal(out, &r)
	}
	if err != nil || stderr.Len() > 0 && args[0] != "prune" && args[0] != "copy" {
		c.t.Errorf("peel %q: %v\n%s%s", args, err, out, &stderr)
	}
	return r
}

const filesPerSnapshot = 6

// content draws on a small pool, so that clients overlap with each other and with forgotten snapshots.
func content(machine, round, file int) []byte {
	data := make([]byte, 300<<10)
	_, _ = rand.NewChaCha8([32]byte{byte((machine + 3*round + file) % 12), byte(file / 5 * (1 + machine + 4*round))}).Read(data) // never fails
	return data
}

func (c client) backUp(machine, round int) string {
	for file := range filesPerSnapshot {
		if err := os.WriteFile(fmt.Sprint(c.dir, "/src/", file), content(machine, round, file), 0o644); err != nil {
			c.t.Error(err)
		}
	}
	return c.peel("backup", "src", "--host", fmt.Sprint("machine-", machine)).SnapshotID
}

func (c client) verify(id string, machine, round int) {
	out := c.t.TempDir()
	c.peel("restore", id, "--target", out)
	for file := range filesPerSnapshot {
		if got, err := os.ReadFile(fmt.Sprint(out, "/", file)); err != nil || !bytes.Equal(got, content(machine, round, file)) {
			c.t.Errorf("snapshot %.8s: file %d is wrong: %v", id, file, err)
		}
	}
}

// live has four clients back up, restore and forget while a fifth prunes, and then restores all that is left.
func live(t *testing.T, place, sftpCommand string) {
	const machines = 4
	rounds := 4
	if testing.Short() {
		rounds = 2
	}
	newClient := func() client {
		c := client{t, []string{"-r", place, "--sftp-command", sftpCommand}, t.TempDir()}
		if err := os.Mkdir(c.dir+"/src", 0o755); err != nil {
			t.Fatal(err)
		}
		return c
	}
	// The key is made here so that it is cheap to unlock.
	r, err := repo.Init(t.Context(),
		repo.Options{Location: place, Storage: location.Options{SFTPCommand: sftpCommand}, Password: repo.Password{Value: "life"}},
		store.InitOptions{Parity: store.DefaultParity, Cost: store.PasswordCost{Passes: 1, MemoryKiB: 64}})
	if err != nil {
		t.Fatal(err)
	}
	r.Close()
	admin := newClient()

	var ids [machines][]string
	var clients, pruner sync.WaitGroup
	var done atomic.Bool
	for machine := range machines {
		c := newClient()
		clients.Go(func() {
			for round := range rounds {
				id := c.backUp(machine, round)
				if ids[machine] = append(ids[machine], id); round%2 == 0 {
					c.verify(id, machine, round)
					c.peel("forget", id)
				}
			}
		})
	}
	deleted := 0
	pruner.Go(func() {
		for last := false; !last && !t.Failed(); {
			last = done.Load()
			deleted += admin.peel("prune", "--max-unused", "0").DeletedPacks
		}
	})
	clients.Wait()
	done.Store(true)
	pruner.Wait()
	if deleted == 0 {
		t.Error("no prune deleted anything")
	}

	newcomer := newClient()
	newcomer.peel("check", "--read-data")
	mirror := client{t, []string{"-r", filepath.Join(t.TempDir(), "mirror")}, newcomer.dir}
	mirror.peel("init", "--no-encryption")
	newcomer.peel("copy", "--to", mirror.flags[1])
	for machine := range machines {
		for round := 1; round < rounds; round += 2 {
			newcomer.verify(ids[machine][round], machine, round)
			mirror.verify(ids[machine][round], machine, round)
		}
	}
}
