package papers

import (
	"fmt"
	"strings"
	"time"

	"example.com/rudp/bench/internal/chart"
	"example.com/rudp/bench/lab"
	"example.com/rudp/netsim"
	"example.com/rudp/units"
)

// echoWorth sets RACK-TLP on plain SACKs beside the same rules with the order echo.
func echoWorth(s *session) error {
	const rtt = 50 * time.Millisecond
	duration, seeds := pick(s, 10*time.Second, 5*time.Second), pick(s, 5, 2)
	s.say("10 Mbit/s, RTT %v, queue 100, %v, mean of %d runs", rtt, duration, seeds)
	s.row("Path", "Controller", "`rack`", "With the echo")
	var goodputs []chart.Chart
	for _, trial := range []struct {
		x, controller string
		quoted        float64
		impair        func(n *netsim.Config, x float64)
	}{
		{"% loss each way", "fixed:packets=40", 30, func(n *netsim.Config, x float64) { n.Forward.Loss, n.Reverse.Loss = x/100, x/100 }},
		{"% of packets 30 ms late", "cubic", 5, func(n *netsim.Config, x float64) { n.Forward.Reorder, n.Forward.Hold = x/100, 30*time.Millisecond }},
		{"ms of jitter", "cubic", 30, func(n *netsim.Config, x float64) { n.Forward.Jitter = time.Duration(x) * time.Millisecond }},
	} {
		all, err := s.sweep(sweep{
			flows: []lab.Flow{contender("rack", "rack:arithmetic=rfc", trial.controller), contender("with the echo", "rack:arithmetic=rfc,echo=on", trial.controller)},
			xs:    pick(s, []float64{1, 5, 10, 30}, []float64{5, 30}), seeds: seeds,
			scenario: func(f lab.Flow, x float64, _ uint64) lab.Scenario {
				network := dumbbell(10*units.Mbps, rtt, 100, 0)
				trial.impair(&network, x)
				return lab.Scenario{Network: network, Flows: []lab.Flow{f}, Duration: duration}
			},
		}, goodputIn(units.Mbps), resentPercent)
		if err != nil {
			return err
		}
		s.show(all[1], trial.controller, trial.x, "segments resent (%)")
		goodputs = append(goodputs, s.show(all[0], trial.controller, trial.x, "goodput (Mbit/s)"))
		path := strings.Replace(fmt.Sprint(trial.quoted, " ", trial.x), " %", "%", 1)
		plain, echoed := all[0].at("rack", trial.quoted), all[0].at("with the echo", trial.quoted)
		s.row(path, "`"+trial.controller+"`", plain.String(), echoed.String())
	}
	return s.save("", goodputs...)
}
