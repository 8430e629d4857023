package vary

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

const maxValues = 1000

// An axis is a setting and the values that it takes, as the user would type each.
type axis struct {
	name   string
	values []string
}

// parseAxis reads NAME=ITEM,ITEM, where an item is a value or FROM..TO[:STEP].
func parseAxis(text string) (axis, error) {
	name, list, _ := strings.Cut(text, "=")
	a := axis{name: strings.TrimLeft(name, "-")}
	for item := range strings.SplitSeq(list, ",") {
		values, err := expand(strings.TrimSpace(item))
		a.values = append(a.values, values...)
		if err == nil && len(a.values) > maxValues {
			err = fmt.Errorf("want at most %d values", maxValues)
		}
		if err != nil {
			return a, fmt.Errorf("%q: %w", text, err)
		}
	}
	return a, nil
}

func expand(item string) (values []string, err error) {
	if item == "" {
		return nil, errors.New("want NAME=VALUES, such as loss=0,1%,5% or rtt=20ms..200ms:20ms")
	}
	first, rest, isRange := strings.Cut(item, "..")
	from, numeric := parseQuantity(first)
	if !isRange || !numeric { // a path may hold two dots
		return []string{item}, nil
	}
	last, by, stepped := strings.Cut(rest, ":")
	by, multiplies := strings.CutPrefix(by, "x")
	to, ok1 := parseQuantity(last)
	step, ok2 := parseQuantity(by)
	if !stepped {
		step, ok2 = quantity{1, finest(from, to)}, true
	}
	u, next := finest(from, to, step), func(v float64) float64 { return v + step.in(finest(from, to, step)) }
	if multiplies {
		u, next = finest(from, to), func(v float64) float64 { return v * step.number }
	}
	oneFamily := from.fits(u) && to.fits(u) && (multiplies || step.fits(u))
	rises := from.in(u) <= to.in(u) && from.in(u) < next(from.in(u))
	if !ok1 || !ok2 || !oneFamily || !rises {
		return nil, errors.New("want a rising range with a unit on each part, such as 1%..9%:2%, 10ms..1s:x2 or 1..8")
	}
	for v := from.in(u); v <= to.in(u)*(1+1e-9) && len(values) <= maxValues; v = next(v) {
		values = append(values, strconv.FormatFloat(math.Round(v*1e9)/1e9, 'f', -1, 64)+u.suffix)
	}
	return values, nil
}

// A unit is a suffix, and its size among those of its family.
type unit struct {
	suffix, family string
	size           float64
}

var suffixes = []unit{
	{"", "number", 1}, {"%", "percent", 1}, {"k", "rate", 1e3}, {"M", "rate", 1e6}, {"G", "rate", 1e9},
	{"us", "time", 1}, {"ms", "time", 1e3}, {"s", "time", 1e6},
	{"B", "size", 1}, {"kB", "size", 1e3}, {"MB", "size", 1e6}, {"GB", "size", 1e9}, {"KiB", "size", 1 << 10}, {"MiB", "size", 1 << 20},
}

func (u unit) label() string {
	if u.family == "rate" {
		return u.suffix + "bit/s"
	}
	return u.suffix
}

type quantity struct {
	number float64
	unit   unit
}

func parseQuantity(text string) (quantity, bool) {
	for _, u := range suffixes {
		digits, has := strings.CutSuffix(text, u.suffix)
		if number, err := strconv.ParseFloat(digits, 64); has && err == nil && number >= 0 && !math.IsInf(number, 0) {
			return quantity{number, u}, true
		}
	}
	return quantity{}, false
}

func (q quantity) in(u unit) float64 { return q.number * q.unit.size / u.size }

// fits lets a zero go without its unit.
func (q quantity) fits(u unit) bool { return q.number == 0 || q.unit.family == u.family }

// finest returns the smallest unit of the quantities that are not zero.
func finest(quantities ...quantity) unit {
	least := unit{}
	for _, q := range quantities {
		if q.number > 0 && (least.size == 0 || q.unit.size < least.size) {
			least = q.unit
		}
	}
	return cmp.Or(least, suffixes[0])
}

// positions places the values on a plot's axis: by size if they are quantities of
// one family, and otherwise as categories.
func (a axis) positions() (label string, xs []float64, categories []string) {
	quantities := make([]quantity, len(a.values))
	numeric := true
	for i, value := range a.values {
		var ok bool
		quantities[i], ok = parseQuantity(value)
		numeric = numeric && ok
	}
	u := finest(quantities...)
	numeric = numeric && !slices.ContainsFunc(quantities, func(q quantity) bool { return !q.fits(u) })
	for i, q := range quantities {
		categories = append(categories, filepath.Base(a.values[i]))
		if numeric {
			xs = append(xs, q.in(u))
		} else {
			xs = append(xs, float64(i+1))
		}
	}
	if !numeric {
		return a.name, xs, categories
	}
	return strings.TrimSuffix(fmt.Sprintf("%s (%s)", a.name, u.label()), " ()"), xs, nil
}
