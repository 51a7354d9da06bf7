package peer

// dispatcher runs the actor on a goroutine that stays. Proto.Actor's own starts
// another whenever the mailbox was empty, and each has to grow its stack again.
type dispatcher struct {
	// next has room for the one turn that a mailbox schedules at a time.
	next    chan func()
	stopped <-chan struct{}
}

// Schedule implements actor.Dispatcher.
func (d dispatcher) Schedule(turn func()) {
	select {
	case d.next <- turn:
	case <-d.stopped:
	}
}

// Throughput implements actor.Dispatcher, with Proto.Actor's default.
func (dispatcher) Throughput() int { return 300 }

func (d dispatcher) run() {
	for {
		select {
		case turn := <-d.next:
			turn()
		case <-d.stopped:
			return
		}
	}
}
