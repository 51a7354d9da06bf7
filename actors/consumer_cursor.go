package actors

import (
	"fmt"
	"time"
)

// moveTo notes that all before a cursor is dealt with.
func (f *consumerFeed) moveTo(c Cursor) {
	if f.cursor = c; f.saveAt.IsZero() && f.options.Name != "" && c != f.saved {
		f.saveAt = time.Now().Add(consumerSaveDelay)
	}
}

func (f *consumerFeed) reportProgress(p Progress) {
	if f.options.OnProgress == nil {
		return
	}
	if err := serviceGuard(func() error { f.options.OnProgress(f.cursor, p); return nil }); err != nil {
		f.peer.logger(true).Error("OnProgress failed", "consumer", f.label, "error", err)
	}
}

func (f *consumerFeed) saveIfDue() {
	if f.saveAt.IsZero() || time.Now().Before(f.saveAt) {
		return
	}
	err := f.save()
	if err != nil {
		f.saveAt = time.Now().Add(consumerSaveDelay)
		if !f.saveFailed {
			f.peer.logger(false).Warn("cannot save a cursor, trying again", "consumer", f.label, "error", err)
		}
	}
	f.saveFailed = err != nil
}

func (f *consumerFeed) save() error {
	if f.options.Name != "" && f.cursor != f.saved {
		if err := f.member.engine.SaveCursor(f.options.Name, string(f.cursor)); err != nil {
			return fmt.Errorf("save the cursor: %w", err)
		}
	}
	f.saved, f.saveAt = f.cursor, time.Time{}
	return nil
}
