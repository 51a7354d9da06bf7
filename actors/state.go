package actors

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/urbcast/urbcast/internal/replica"
)

// MaxState is the size of the largest snapshot, in bytes.
const MaxState = replica.MaxSize

// Snapshotter is a generated service's handler whose state outlives the history.
// The member saves the state together with its cursor, starts again from that, takes
// another member's when the history has a gap, and replaces a state that differs
// from the other replicas'. OnGap is called only for what no member has in any form.
//
// Only calls may change the state. The methods run on the handler's actor, or
// before that exists. The easy way to have them is to embed [Replicated].
type Snapshotter interface {
	// SaveState writes the state. Equal states must give equal bytes.
	SaveState(w io.Writer) error
	// RestoreState replaces the whole state by one that SaveState wrote, on any
	// member and in any version. The bytes have been verified. After an error or
	// a panic it is called again, with a state of this member's.
	RestoreState(r io.Reader) error
	// StateVersion names the handler's behaviour and the format of its state.
	// Replicas are compared only if they agree in that, and in their schema.
	StateVersion() string
}

// Replicated makes the handler that embeds it a [Snapshotter], with a protobuf
// message as its state:
//
//	type counter struct{ actors.Replicated[*Total] }
type Replicated[M proto.Message] struct {
	// State is never nil once the handler is spawned. A restore replaces it, so keep no pointer into it.
	State M
}

// SaveState implements [Snapshotter].
func (r *Replicated[M]) SaveState(w io.Writer) error {
	data, err := proto.MarshalOptions{Deterministic: true, AllowPartial: true}.Marshal(r.State)
	if err == nil {
		_, err = w.Write(data)
	}
	return err
}

// RestoreState implements [Snapshotter].
func (r *Replicated[M]) RestoreState(from io.Reader) error {
	data, err := io.ReadAll(from)
	if err != nil {
		return err
	}
	state := r.State.ProtoReflect().Type().New().Interface()
	if err := (proto.UnmarshalOptions{AllowPartial: true}).Unmarshal(data, state); err != nil {
		return err
	}
	r.State = state.(M)
	return nil
}

// StateVersion is a digest of the message's schema. Give the handler its own if
// what it does with a call changes while no schema does.
func (r *Replicated[M]) StateVersion() string {
	return schemaDigest("", map[string]proto.Message{"": r.State})
}

// OnGap does nothing: the gap has been logged and counted, and the replicas go on from one state.
func (*Replicated[M]) OnGap(*Delivery, Gap) {}

// View runs read on the actor of a [Snapshotter], once that has handled all that
// this member had delivered at the call. After [Peer.Sync], read therefore sees every
// call that was acknowledged anywhere. After an error it has not run, and never will.
func (c *Consumer) View(ctx context.Context, read func()) error {
	if c.replica == nil {
		return errors.New("view: the handler is no Snapshotter")
	}
	return c.replica.view(ctx, read)
}

// DeleteState removes this member's snapshot of a service, given by its full
// name, which must not be running. The other members keep theirs.
func (p *Peer) DeleteState(service string) error {
	err := CheckTopic(service)
	if err == nil {
		err = p.eraseState(service)
	}
	if err != nil {
		return fmt.Errorf("delete the state of %q: %w", service, err)
	}
	return nil
}

func (p *Peer) eraseState(service string) error {
	state, _, err := p.engine.OpenState(service)
	if err != nil {
		return err
	}
	return state.Erase()
}

// StateStatus is how this member's replica of a service stands.
type StateStatus struct {
	Service string `json:"service"`
	// Ready says that the state is up to date, and would survive a crash. If not, Reason says why.
	Ready  bool   `json:"ready"`
	Reason string `json:"reason,omitempty"`
	// Calls counts those that the state includes. Missed of them came from a later schema than their handler's.
	Calls  uint64 `json:"calls"`
	Missed uint64 `json:"missed"`
	// Bytes is the size of the state when it was last written out.
	Bytes uint64 `json:"bytes"`
	// Digest is empty while the service is busy. Agree and Differ list the members
	// that have handled the same calls, and have the same digest or another.
	Digest string   `json:"digest,omitempty"`
	Agree  []string `json:"agree"`
	Differ []string `json:"differ"`
	// SaveError is why the last snapshot could not be saved.
	SaveError string `json:"save_error,omitempty"`

	// These count, since the service was spawned: snapshots saved, snapshots taken
	// from a peer for want of history, states replaced because they were wrong,
	// stored snapshots found damaged, peers' snapshots refused, and gaps passed.
	Saves     uint64 `json:"saves"`
	Transfers uint64 `json:"transfers"`
	Repairs   uint64 `json:"repairs"`
	Damaged   uint64 `json:"damaged"`
	Refused   uint64 `json:"refused"`
	Gaps      uint64 `json:"gaps"`
}

func (p *Peer) stateStatuses() []StateStatus {
	all, states := []StateStatus{}, p.engine.States()
	for _, name := range slices.Sorted(maps.Keys(states)) {
		s := states[name]
		status := StateStatus{
			Service: name, Ready: s.Behind == "", Reason: s.Behind, Calls: s.Calls, Missed: s.Missed, Bytes: s.Bytes,
			Agree: append([]string{}, s.Agree...), Differ: append([]string{}, s.Differ...), SaveError: errorText(s.SaveErr),
			Saves: s.Saves, Transfers: s.Transfers, Repairs: s.Repairs, Damaged: s.Damaged, Refused: s.Refused, Gaps: s.Gaps,
		}
		if s.Digest != 0 {
			status.Digest = fmt.Sprintf("%016x", s.Digest)
		}
		all = append(all, status)
	}
	return all
}
