package congestion

const (
	// significant is how many standard deviations make an excess of loss real.
	significant = 2.5
	// floorMemory and recentMemory are in packets.
	floorMemory  = 2000
	recentMemory = 400
)

// A lossJudge knows how much a path loses by itself, its floor, and so what loss
// is a sign of congestion.
type lossJudge struct {
	floor  tally // from rounds that found the queue empty
	recent tally // since the window was last reduced
	pairs  pairTest
}

// excessive reports whether a tally lies above the floor. The fuller the queue,
// the less evidence it takes: backing off then costs nothing.
func (j *lossJudge) excessive(t tally, q queue) bool {
	switch threshold := significant; {
	case t.swamps(j.floor):
		return true
	case q.standing, q.delay > 0 && !j.pairs.random():
		return t.above(j.floor) > threshold
	case j.pairs.random():
		threshold++
		fallthrough
	default:
		return t.differs(j.floor, 0.005+j.floor.runRate()/10) > threshold
	}
}

// overshot is the test for start-up, whose floor rests on few packets.
func (j *lossJudge) overshot(t tally) bool {
	return j.floor.chances > 0 && t.differs(j.floor, 0.02) > significant || t.swamps(j.floor)
}

// crowded reports whether the pairs blame a round's loss on congestion.
func (j *lossJudge) crowded(t tally) bool { return t.lost > 0 && j.pairs.crowded() }

// uneasy reports whether loss leans above the floor, short of proof.
func (j *lossJudge) uneasy() bool { return j.recent.differs(j.floor, 0) > 1 }

// add takes in a round, before it is judged.
func (j *lossJudge) add(t tally) {
	j.recent.merge(t, recentMemory)
	if t.lost == 0 {
		j.pairs.fade()
	}
	if j.recent.differs(j.floor, 0) < -(significant + 1) { // the path has got better
		j.floor = j.recent
	}
}

// learn takes a round's loss to be the path's own.
func (j *lossJudge) learn(t tally) { j.floor.merge(t, floorMemory) }

// answered starts afresh after the window has been reduced.
func (j *lossJudge) answered() {
	j.recent = tally{}
	j.pairs.answered()
}
