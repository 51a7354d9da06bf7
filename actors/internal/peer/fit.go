package peer

import "github.com/urbcast/urbcast/storage"

// fit settles the retention limit with a store that has only so much room.
func (p *Peer) fit(store storage.Store) {
	fitter, ok := store.(storage.Fitter)
	if !ok {
		return
	}
	limit, err := fitter.Fit(p.cfg.Retain, p.cfg.FitRetain)
	if p.cfg.FitRetain && 0 < limit && limit < p.cfg.Retain {
		p.log.Warn("the volume is too small for the default retain, so less history is kept; set retain to choose",
			"retain_bytes", limit, "default_bytes", p.cfg.Retain)
		p.cfg.Retain = limit
	}
	if err != nil {
		p.log.Warn("retain does not fit the volume, and the member will refuse broadcasts once that is full; lower retain or make room",
			"retain_bytes", p.cfg.Retain, "cause", err)
	}
}

// Retain returns the retention limit that is in force, in bytes.
func (p *Peer) Retain() int64 { return p.cfg.Retain }
