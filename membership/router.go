package membership

import (
	"net"
	"time"

	"github.com/hashicorp/memberlist"
)

// placeholderAddr is what every member advertises. memberlist wants an IP address
// at its start and resists a change of it, so it is given one that never changes
// and is never used: the router goes by name.
const placeholderAddr = "127.0.0.1:1"

// router sends memberlist's traffic to the configured address of each name.
type router struct {
	memberlist.Transport
	roster *roster
	log    *swimLog
}

var _ memberlist.NodeAwareTransport = (*router)(nil)

func (*router) FinalAdvertiseAddr(string, int) (net.IP, int, error) {
	addr, err := net.ResolveTCPAddr("tcp", placeholderAddr)
	if err != nil {
		return nil, 0, err
	}
	return addr.IP, addr.Port, nil
}

// WriteToAddress reports a packet that cannot be sent as sent and lost. On most
// errors memberlist would drop the probe, and so trust the member for ever.
func (r *router) WriteToAddress(b []byte, to memberlist.Address) (time.Time, error) {
	if err := r.write(b, to.Name); err != nil {
		r.log.debug("cannot send a packet to " + to.Name + ": " + err.Error())
	}
	return time.Now(), nil
}

func (r *router) write(b []byte, name string) (err error) {
	m, ok := r.roster.find(name)
	if !ok {
		return errNotListed
	}
	if aware, ok := r.Transport.(memberlist.NodeAwareTransport); ok {
		_, err = aware.WriteToAddress(b, memberlist.Address{Name: name, Addr: m.Addr})
	} else {
		_, err = r.WriteTo(b, m.Addr)
	}
	return err
}

func (r *router) DialAddressTimeout(to memberlist.Address, timeout time.Duration) (net.Conn, error) {
	m, ok := r.roster.find(to.Name)
	if !ok {
		return nil, errNotListed
	}
	if aware, ok := r.Transport.(memberlist.NodeAwareTransport); ok {
		return aware.DialAddressTimeout(memberlist.Address{Name: to.Name, Addr: m.Addr}, timeout)
	}
	return r.DialTimeout(m.Addr, timeout)
}
