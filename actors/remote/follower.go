package remote

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/internal/apibin"
)

// follower feeds one subscription, across connections.
type follower struct {
	*Client
	sub       *Subscription
	opts      actors.SubscribeOptions
	selection actors.Selection
	cursor    []byte // after the last frame passed on
	next      int    // the member to try first
	// unsynced is why no member could sync, once a NoFollow read has done without.
	unsynced error
	resuming bool

	toldAt      time.Time // of the last progress event passed on
	toldCurrent bool
}

// connect tries each member once. It settles for one that is not up to date only
// if there is no other.
func (f *follower) connect(ctx context.Context, sync bool) (_ *stream, failures []error) {
	var best *stream
	for i := range f.nodes {
		s, err := f.openStream(ctx, (f.next+i)%len(f.nodes), sync)
		switch {
		case err != nil:
			failures = append(failures, err)
			continue
		case best == nil:
			best = s
		case s.current:
			failures = append(failures, notCurrent(best.node))
			best.close()
			best = s
		default:
			s.close()
		}
		if sync || best.current {
			break
		}
	}
	if best == nil {
		return nil, failures
	}
	if f.resuming {
		f.cfg.Logger.Info("resumed at " + best.node)
	} else {
		f.logSkipped(failures, best.node)
	}
	f.cursor, f.next, f.resuming = best.start, best.index+1, true
	return best, nil
}

func notCurrent(node string) error { return fmt.Errorf("%s: %w", node, actors.ErrNotCurrent) }

// connectSoon gives up after Config.Retry.
func (f *follower) connectSoon(ctx context.Context) (s *stream, err error) {
	err = f.persist(ctx, func() (failures []error) {
		s, failures = f.connect(ctx, f.opts.NoFollow)
		if f.opts.NoFollow && slices.ContainsFunc(failures, isUnavailable) && f.unsynced == nil {
			if s, _ = f.connect(ctx, false); s != nil {
				f.unsynced, failures = allFailed(failures), nil
			}
		}
		return failures
	})
	if err != nil && f.unsynced != nil {
		err = fmt.Errorf("%w, so there may be more: %w", actors.ErrNotCurrent, err)
	}
	return s, err
}

func isUnavailable(err error) bool {
	r, ok := errors.AsType[*refusal](err)
	return ok && r.ours && !r.isFinal()
}

// run returns why the subscription is over.
func (f *follower) run(ctx context.Context, s *stream) error {
	for wait := new(backoff); ; {
		began := time.Now()
		err := f.follow(ctx, s)
		if s.close(); ctx.Err() != nil {
			return actors.ErrClosed
		}
		if _, final := errors.AsType[finalError](err); final {
			return err
		}
		switch {
		case errors.Is(err, io.EOF) && s.synced:
			return io.EOF
		case errors.Is(err, io.EOF) && !s.current:
			return fmt.Errorf("%w, so there may be more: %w", notCurrent(s.node), f.unsynced)
		case !errors.Is(err, io.EOF):
			f.cfg.Logger.Warn(err.Error() + "; reconnecting")
		}
		if time.Since(began) > lastRetry {
			wait = new(backoff)
		}
		if s, err = f.reconnect(ctx, wait); err != nil {
			return err
		}
	}
}

func (f *follower) reconnect(ctx context.Context, wait *backoff) (*stream, error) {
	for ctx.Err() == nil {
		f.pass(ctx, []apibin.Frame{{Event: actors.Event{Progress: &actors.Progress{}}, Cursor: f.cursor}})
		if pause(ctx, wait.next()); f.opts.NoFollow {
			return f.connectSoon(ctx)
		}
		if s, failures := f.connect(ctx, false); s != nil {
			return s, nil
		} else if allRefused(failures) {
			return nil, allFailed(failures)
		}
	}
	return nil, actors.ErrClosed
}

// follow passes on what one connection brings. It returns io.EOF only at the
// event that ends a stream.
func (f *follower) follow(ctx context.Context, s *stream) error {
	var (
		scouting sync.WaitGroup
		found    = make(chan int, 1)
	)
	defer scouting.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if len(f.nodes) > 1 && !s.synced {
		scouting.Go(func() { f.scout(ctx, s.index, found) })
	}
	for {
		frames, err := s.read()
		if err != nil {
			return err
		}
		end := frames[len(frames)-1].End
		if f.pass(ctx, frames); end {
			return io.EOF
		}
		select {
		case better := <-found:
			if !s.current {
				f.next = better
				return notCurrent(s.node)
			}
		default:
		}
	}
}

// scout looks for a member that is up to date, while the one in use is not.
func (f *follower) scout(ctx context.Context, inUse int, found chan<- int) {
	var wait backoff
	for ctx.Err() == nil {
		if pause(ctx, f.period()+wait.next()); f.sub.Current() {
			continue
		}
		for i := 1; i < len(f.nodes); i++ {
			other := (inUse + i) % len(f.nodes)
			if status, err := f.statusOf(ctx, f.nodes[other]); err == nil && status.Current {
				select {
				case found <- other:
				case <-ctx.Done():
				}
				break
			}
		}
	}
}

// period is how often a member is asked to report progress.
func (f *follower) period() time.Duration {
	period := min(f.cfg.Patience/5, time.Second)
	if f.opts.Progress > 0 {
		period = min(period, f.opts.Progress)
	}
	return max(period, minPeriod)
}

// pass hands frames to the subscription, less the progress events that its reader
// has not asked for.
func (f *follower) pass(ctx context.Context, frames []apibin.Frame) {
	for i := range frames {
		p := frames[i].Progress
		if p == nil {
			continue
		}
		f.sub.current.Store(p.Current)
		if f.opts.Progress > 0 && (p.Current != f.toldCurrent || time.Since(f.toldAt) >= f.opts.Progress-f.period()/2) {
			f.toldAt, f.toldCurrent = time.Now(), p.Current
		} else {
			frames[i].Progress = nil
		}
	}
	f.cursor = frames[len(frames)-1].LastCursor()
	select {
	case f.sub.frames <- frames:
	case <-ctx.Done():
	}
}
