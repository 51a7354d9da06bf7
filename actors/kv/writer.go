package kv

import (
	"context"
	"errors"
	"runtime"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/kv/internal/kvpb"
	"github.com/urbcast/urbcast/internal/table"
)

const (
	// messageSize is how much of a round goes into one call, unless one value is larger.
	messageSize = 128 << 10
	chorePause  = time.Second
	// roundLimit is how long a round waits for a replica that is not up to date.
	roundLimit = time.Minute
)

// writer makes all of a member's calls, one round at a time. That is what keeps
// the promise of a mark, and lets any number of writes share a Sync.
type writer struct {
	queue
	m      *Map
	limits table.Limits
	calls  *kvpb.MapBroadcaster
	done   chan struct{}
}

func startWriter(m *Map, limits table.Limits) *writer {
	w := &writer{m: m, limits: limits, calls: kvpb.NewMapBroadcaster(m.peer), done: make(chan struct{})}
	w.wake, w.next = make(chan struct{}, 1), newRound()
	ctx, stop := context.WithCancelCause(context.Background())
	go func() {
		<-m.consumer.Done()
		stop(actors.ErrClosed)
	}()
	go w.run(ctx)
	return w
}

func (w *writer) run(ctx context.Context) {
	defer close(w.done)
	chores := time.NewTicker(chorePause)
	defer chores.Stop()
	for {
		select {
		case <-w.wake:
			w.write(ctx, w.take(newRound()))
			runtime.Gosched() // so that the callers just answered are all in the next round, and not in the one after
		case <-chores.C:
			w.doChores(ctx)
		case <-ctx.Done():
			w.take(nil).refuse(actors.ErrClosed)
			return
		}
	}
}

var errWithdrawn = notAccepted(errors.New("it was withdrawn"))

func (w *writer) write(ctx context.Context, r *round) {
	if len(r.writes) == 0 {
		return
	}
	var (
		plan    table.Write
		planned []*Pending
	)
	limited, cancel := context.WithTimeout(ctx, roundLimit)
	defer cancel()
	err := w.m.latest(limited, func(t *table.Table) {
		var live []*Pending
		changes := make([]table.Change, 0, len(r.writes))
		for _, p := range r.writes {
			if p.decided.Swap(true) {
				p.err = errWithdrawn
			} else {
				live, changes = append(live, p), append(changes, p.change)
			}
		}
		plan = t.Plan(w.m.peer.Name(), changes, w.limits, func(i int, written bool, refusal error) {
			if written {
				planned = append(planned, live[i])
			} else if refusal != nil {
				live[i].err = notAccepted(refusal)
			}
		})
	})
	if err != nil {
		r.refuse(err)
		return
	}
	w.broadcast(ctx, plan, planned)
	close(r.done)
}

// broadcast sends a plan in as many calls as it needs, and gives each of its writes its outcome.
func (w *writer) broadcast(ctx context.Context, plan table.Write, planned []*Pending) {
	type call struct {
		receipt actors.Receipt
		writes  []*Pending
	}
	var calls []call
	for len(planned) > 0 {
		request, order := cut(&plan), actors.FIFO
		if request.Renumber {
			order = actors.Causal
		}
		receipt, err := w.calls.WriteAsync(ctx, request, order)
		if err != nil {
			settle(planned, err)
			break
		}
		calls, planned = append(calls, call{receipt, planned[:len(request.Keys)]}), planned[len(request.Keys):]
	}
	for _, c := range calls {
		settle(c.writes, w.await(ctx, c.receipt))
	}
}

func settle(writes []*Pending, err error) {
	for _, p := range writes {
		p.err = err
	}
}

// cut takes the front of a plan.
func cut(plan *table.Write) *kvpb.Changes {
	request := &kvpb.Changes{Version: plan.Version, Renumber: plan.Renumber}
	size := 0
	for i, c := range plan.Changes {
		if size += len(c.Key) + len(c.Value) + 16; i > 0 && size > messageSize {
			break
		}
		request.Keys, request.Values, request.Deleted = append(request.Keys, c.Key), append(request.Values, c.Value), append(request.Deleted, c.Deleted)
	}
	*plan = table.Write{Changes: plan.Changes[len(request.Keys):], Version: plan.Version + uint64(len(request.Keys))}
	return request
}

// await waits for a call's outcome. While that is held up for want of a quorum, later writes are refused.
func (w *writer) await(ctx context.Context, receipt actors.Receipt) error {
	for {
		select {
		case <-receipt.Done():
		case <-ctx.Done():
		case <-time.After(time.Second):
			if err := w.m.peer.Sync(ctx); err != nil {
				w.take(newRound()).refuse(err)
			}
			continue
		}
		_, err := receipt.Wait(ctx)
		return err
	}
}

// doChores leaves what fails to the next time.
func (w *writer) doChores(ctx context.Context) {
	var tidy bool
	if w.m.replica.read(func(t *table.Table) { tidy = t.IsTidy() }); tidy {
		return
	}
	status := w.m.peer.Status()
	if !status.Ready {
		return
	}
	var members []string
	for _, m := range status.Members {
		members = append(members, m.Name)
	}
	var due table.Chores
	w.m.replica.read(func(t *table.Table) { due = t.Chores(status.Name, members) })
	if due == (table.Chores{}) || w.m.peer.Sync(ctx) != nil {
		return
	}
	if due.Mark > 0 {
		if receipt, err := w.calls.MarkAsync(ctx, &kvpb.Version{Version: due.Mark}, actors.Causal); err == nil {
			_ = w.await(ctx, receipt)
		}
	}
	if due.Sweep > 0 {
		if receipt, err := w.calls.SweepAsync(ctx, &kvpb.Version{Version: due.Sweep, Members: members}, actors.Causal); err == nil {
			_ = w.await(ctx, receipt)
		}
	}
}
