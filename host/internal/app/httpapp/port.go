package httpapp

import (
	"errors"
	"net"
	"os"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/wire/fault"
)

// vacancyWait is how long a connection must stay open to show that the app is behind its port.
const vacancyWait = 250 * time.Millisecond

var errVacant = fault.Outage.On(errors.New("the app's port closes every connection unasked, so the app is not running"))

// port tells an app that is away from one that hangs up on a call. A forwarder, such as that of a
// container's published port, takes connections while the app restarts, and closes them at once.
type port struct {
	address string
	vacant  atomic.Bool
	looking singleflight.Group
}

// call sends nothing to a port that is vacant. It looks only after a call has broken off.
func (p *port) call(send func() (*app.Response, error)) (*app.Response, error) {
	if p.vacant.Load() {
		if <-p.look(); p.vacant.Load() {
			return nil, errVacant
		}
	}
	response, err := send()
	if err != nil && fault.BlameOf(err) == fault.Interruption {
		p.look()
	}
	return response, err
}

// look brings vacant up to date in the background.
func (p *port) look() (done <-chan singleflight.Result) {
	return p.looking.DoChan("", func() (any, error) {
		p.vacant.Store(hangsUpUnasked(p.address))
		return nil, nil
	})
}

func hangsUpUnasked(address string) bool {
	conn, err := net.DialTimeout("tcp", address, vacancyWait)
	if err != nil {
		return false // a call will find that out for itself
	}
	defer conn.Close()
	_ = conn.SetReadDeadline(time.Now().Add(vacancyWait)) // it fails only once closed
	_, err = conn.Read(make([]byte, 1))
	return err != nil && !errors.Is(err, os.ErrDeadlineExceeded)
}
