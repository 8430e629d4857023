package relay

import (
	"net/netip"
	"slices"
	"time"

	"example.com/rudp/internal/retry"
)

const (
	// refreshEvery keeps NATs open, and bounds the break when one changes the port.
	refreshEvery = 2 * time.Second
	minRepeat    = 150 * time.Millisecond
	// Other ways to the relay are tried when none has answered for startTimeout,
	// or the one in use for switchTimeout.
	startTimeout  = time.Second
	switchTimeout = 3 * time.Second
	// mappingTries are spent on each further address of the relay's, to learn how
	// this end looks from there: a peer may have only the other family.
	mappingTries = 4
)

// A route is one way to the relay.
type route struct {
	path    way
	mapped  netip.AddrPort // zero until it has answered
	tries   int
	standby bool // its link is
}

func (r *route) isTCP() bool { return r.path.tcp != nil }

// cost orders the routes, the most preferred first.
func (r *route) cost() int {
	switch {
	case r.standby:
		return 2
	case r.isTCP():
		return 1
	}
	return 0
}

// A member keeps one end's place at the relay, by the best route that answers.
// It reads no clock.
type member struct {
	join  join
	token tokenKey
	send  func(to way, datagram []byte)

	routes []*route
	active *route // nil until one has answered
	status status // the latest, but for challenges
	// connected means that the handshake, which another route would begin again, is over.
	connected bool

	sendAt     time.Time
	askedAt    time.Time // of the oldest join without an answer, or zero
	changedAt  time.Time // of status.state
	switchedAt time.Time // to the active route
	challenged bool      // by the latest status
}

// silence returns how long the relay has owed an answer.
func (m *member) silence(now time.Time) time.Duration {
	if m.askedAt.IsZero() {
		return 0
	}
	return now.Sub(m.askedAt)
}

// needsOtherRoute reports whether any other route would be better than what there is.
func (m *member) needsOtherRoute(now time.Time) bool {
	if m.active == nil {
		return m.silence(now) >= startTimeout
	}
	return m.silence(now) >= switchTimeout
}

func (m *member) prefers(now time.Time, r *route) bool {
	switch {
	case m.needsOtherRoute(now):
		return true
	case m.active == nil:
		return !r.standby
	}
	return r.cost() < m.active.cost() && (m.connected || m.join.peer == endID{})
}

// lacksUDP reports whether TCP is in use because UDP fails. After an outage TCP may
// merely have answered first, so UDP that has worked before gets more time.
func (m *member) lacksUDP(now time.Time) bool {
	if m.active == nil || !m.active.isTCP() {
		return false
	}
	return len(m.mapped()) == 0 || now.Sub(m.switchedAt) >= switchTimeout
}

// onConnected asks anew how the other links look from outside, for their NATs may have forgotten them during the wait.
func (m *member) onConnected() {
	m.connected = true
	for _, r := range m.routes {
		if m.active != nil && r.path.link != m.active.path.link {
			r.mapped, r.tries = netip.AddrPort{}, 0
			m.askForCookie(r)
		}
	}
}

// doubt makes a route over UDP prove again that it carries packets of full size. Joins are small, and may pass alone.
func (m *member) doubt(now time.Time) {
	if m.active != nil && !m.active.isTCP() && m.silence(now) < minRepeat {
		m.active, m.sendAt = nil, now
	}
}

// expire sends the joins that are due at sendAt.
func (m *member) expire(now time.Time) {
	for _, r := range m.routes {
		if r != m.active && (m.prefers(now, r) || !r.mapped.IsValid() && r.tries < mappingTries) {
			m.askForCookie(r)
		}
	}
	m.sendJoin(now)
}

func (m *member) askForCookie(r *route) {
	r.tries++
	m.send(r.path, (&join{version: version, id: m.join.id}).encode())
}

func (m *member) sendJoin(now time.Time) {
	if m.askedAt.IsZero() {
		m.askedAt = now
	}
	m.sendAt = now.Add(retry.Gap(m.askedAt, now, minRepeat))
	if m.active != nil {
		m.join.signature = m.token.sign(&m.join)
		m.send(m.active.path, m.join.encode())
	}
}

// leave frees the end's place, and spares a peer the wait for one that has gone.
func (m *member) leave(now time.Time) {
	m.join.flags |= flagLeaves
	m.sendJoin(now)
	m.sendJoin(now)
}

func (m *member) addRoute(path way) *route {
	r := &route{path: path}
	m.routes = append(m.routes, r)
	return r
}

func (m *member) removeRoute(now time.Time, r *route) {
	m.routes = slices.DeleteFunc(m.routes, func(other *route) bool { return other == r })
	if m.active == r {
		m.active, m.sendAt = nil, now
	}
}

func (m *member) receive(now time.Time, datagram []byte, from way) {
	s, ok := parseStatus(datagram)
	i := slices.IndexFunc(m.routes, func(r *route) bool { return r.path == from })
	if !ok || s.id != m.join.id || i < 0 {
		return
	}
	r := m.routes[i]
	r.mapped = s.mapped
	switch {
	case s.state == unsupported:
		m.status = s
	case r == m.active && s.state != challenged:
		m.onStatus(now, s)
	case r == m.active:
		m.join.cookie = s.cookie
		if !m.challenged { // else the cookies do not fit, and haste will not help
			m.challenged = true
			m.sendJoin(now)
		}
	case s.state == challenged && len(datagram) >= fullSize && m.prefers(now, r):
		m.active = r
		m.switchedAt = now
		m.join.cookie = s.cookie
		m.challenged = true
		m.askedAt = now
		m.sendJoin(now)
	}
}

func (m *member) onStatus(now time.Time, s status) {
	if s.state != m.status.state {
		m.changedAt = now
	}
	m.status = s
	m.join.cookie = s.cookie
	m.challenged = false
	m.askedAt = time.Time{}
	m.sendAt = now.Add(refreshEvery)
	if s.state == offered || s.state == abandoned { // the peer's next join will change that
		m.sendAt = now.Add(retry.Gap(m.changedAt, now, minRepeat))
	}
	if m.join.peer == (endID{}) && s.peer != (endID{}) {
		m.join.peer = s.peer
		m.sendJoin(now)
	}
}

// mapped returns this end's UDP addresses as the relay sees them.
func (m *member) mapped() (addresses []netip.AddrPort) {
	for _, r := range m.routes {
		if r.mapped.IsValid() && !r.isTCP() {
			addresses = append(addresses, r.mapped)
		}
	}
	return addresses
}
