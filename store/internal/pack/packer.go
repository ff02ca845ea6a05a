package pack

import (
	"bytes"
	"context"
	"runtime"
	"sync"

	"github.com/klauspost/compress/zstd"

	"peel/store/internal/vault"
)

// A Packer turns chunks into stored packs. It is safe for concurrent use, and has no workers of
// its own: the caller who fills a block compresses and seals it. Only uploads run in the background.
//
// After any error, every call returns that error.
type Packer struct {
	ctx    context.Context
	fail   context.CancelCauseFunc
	vault  *vault.Vault
	level  zstd.EncoderLevel
	stored func(Directory) error

	adding sync.RWMutex // shared by calls of Add; Flush excludes them

	draftMu sync.Mutex
	drafts  [len(Classes)]*Draft
	spare   [len(Classes)][]*Draft

	encoders chan *Encoder // one for each core, nil until first used

	builderMu sync.Mutex
	builders  [len(Classes)]*Builder
	buffers   [len(Classes)]chan []byte // bounds the packs in memory, nil until first used
	uploads   sync.WaitGroup
}

// NewPacker returns a packer that works until ctx is done, with up to the given number of uploads
// in flight. It calls stored, from any goroutine, for each pack once it is durable.
func NewPacker(ctx context.Context, v *vault.Vault, level zstd.EncoderLevel, uploads int, stored func(Directory) error) *Packer {
	p := &Packer{vault: v, level: level, stored: stored, encoders: pool[*Encoder](runtime.GOMAXPROCS(0))}
	p.ctx, p.fail = context.WithCancelCause(ctx)
	for class := range p.buffers {
		p.buffers[class] = pool[[]byte](1 + uploads)
	}
	return p
}

func pool[T *Encoder | []byte](n int) chan T {
	c := make(chan T, n)
	for range n {
		c <- nil
	}
	return c
}

// Err returns the error that stopped the packer, if any.
func (p *Packer) Err() error { return context.Cause(p.ctx) }

// Fail stops the packer with an error.
func (p *Packer) Fail(err error) { p.fail(err) }

// A Piece is a chunk on its way into a pack.
type Piece struct {
	Fingerprint Fingerprint
	Data        []byte
}

// Add copies chunks into the open block, side by side.
func (p *Packer) Add(class Class, pieces []Piece) error {
	p.adding.RLock()
	defer p.adding.RUnlock()
	for len(pieces) > 0 && p.Err() == nil {
		var full *Draft
		if pieces, full = p.fill(class, pieces); full != nil {
			p.finishDraft(full)
		}
	}
	return p.Err()
}

// fill moves pieces to the open draft. It returns those that did not fit, and the draft if it ended.
func (p *Packer) fill(class Class, pieces []Piece) (rest []Piece, full *Draft) {
	p.draftMu.Lock()
	defer p.draftMu.Unlock()
	d := p.drafts[class]
	if spare := p.spare[class]; d == nil && len(spare) > 0 {
		d, p.spare[class] = spare[len(spare)-1], spare[:len(spare)-1]
	} else if d == nil {
		d = NewDraft(class)
	}
	for ; len(pieces) > 0 && d.Fits(len(pieces[0].Data)); pieces = pieces[1:] {
		d.Add(pieces[0].Fingerprint, pieces[0].Data)
	}
	if len(pieces) == 0 && !d.Ripe() {
		p.drafts[class] = d
		return nil, nil
	}
	p.drafts[class] = nil
	return pieces, d
}

func (p *Packer) finishDraft(d *Draft) {
	if err := p.writeBlock(d); err != nil {
		p.fail(err)
	}
	d.Reset()
	p.draftMu.Lock()
	defer p.draftMu.Unlock()
	p.spare[d.Class] = append(p.spare[d.Class], d)
}

func (p *Packer) writeBlock(d *Draft) (err error) {
	encoder := <-p.encoders
	defer func() { p.encoders <- encoder }()
	if encoder == nil {
		if encoder, err = NewEncoder(p.level); err != nil {
			return err
		}
	}
	encoded, err := encoder.Encode(d)
	if err != nil {
		return err
	}
	sealBlock, err := p.reserve(d, encoded)
	if err != nil {
		return err
	}
	sealBlock()
	return nil
}

func (p *Packer) reserve(d *Draft, encoded []byte) (sealBlock func(), err error) {
	p.builderMu.Lock()
	defer p.builderMu.Unlock()
	if p.builders[d.Class] == nil {
		select {
		case buf := <-p.buffers[d.Class]:
			if p.builders[d.Class], err = NewBuilder(p.vault.Keys, d.Class, buf); err != nil {
				return nil, err
			}
		case <-p.ctx.Done():
			return nil, p.Err()
		}
	}
	b := p.builders[d.Class]
	sealBlock = b.Reserve(d, encoded)
	if b.Full() {
		p.upload(d.Class)
	}
	return sealBlock, nil
}

// upload ends the open pack of a class, and stores it in the background.
func (p *Packer) upload(class Class) {
	b := p.builders[class]
	p.builders[class] = nil
	p.uploads.Go(func() {
		file := b.Finish(p.vault.Parity)
		err := p.vault.Backend.Put(p.ctx, b.Name(), bytes.NewReader(file))
		if err == nil {
			err = p.stored(b.Directory)
		}
		if err != nil {
			p.fail(err)
			return // the buffer is not reused, since a request that failed may still be reading it
		}
		p.buffers[class] <- file
	})
}

// Flush returns once every chunk that was added before it is in a durable pack.
func (p *Packer) Flush() error {
	p.adding.Lock()
	defer p.adding.Unlock()
	for _, class := range Classes {
		if d := p.drafts[class]; d != nil && p.Err() == nil {
			p.drafts[class] = nil
			p.finishDraft(d)
		}
		if p.builders[class] != nil && p.Err() == nil {
			p.upload(class)
		}
	}
	p.uploads.Wait()
	return p.Err()
}

// Close drops what is not yet stored, and waits for the uploads to end.
func (p *Packer) Close() {
	p.fail(context.Canceled)
	p.adding.Lock()
	defer p.adding.Unlock()
	p.uploads.Wait()
}
