package main

import "fmt"

// unit says what a measure's figures are.
type unit int

const (
	nanoseconds unit = iota
	perSecond
	percent
	times
	byteCount
)

const (
	kib = 1 << 10
	mib = 1 << 20
)

func (u unit) format(v float64) string {
	switch {
	case u == perSecond:
		return digits(v/1e3) + "k/s"
	case u == percent:
		return fmt.Sprintf("%.1f%%", v)
	case u == times:
		return fmt.Sprintf("%.2f×", v)
	case u == byteCount && v >= mib:
		return digits(v/mib) + " MiB"
	case u == byteCount && v >= kib:
		return digits(v/kib) + " KiB"
	case u == byteCount:
		return fmt.Sprintf("%.0f B", v)
	case v >= 1e6:
		return digits(v/1e6) + " ms"
	case v >= 1e3:
		return digits(v/1e3) + " µs"
	default:
		return digits(v) + " ns"
	}
}

// compare gives a difference for percentages, and otherwise a ratio.
func (u unit) compare(larder, peer float64) float64 {
	if u == percent {
		return larder - peer
	}
	return larder / peer
}

func (u unit) formatComparison(v float64) string {
	if u == percent {
		return fmt.Sprintf("%+.1f points", v)
	}
	return digits(v) + "×"
}

// digits rounds to about three significant ones, without an exponent.
func digits(v float64) string {
	switch {
	case v >= 100:
		return fmt.Sprintf("%.0f", v)
	case v >= 10:
		return fmt.Sprintf("%.1f", v)
	case v >= 0.1:
		return fmt.Sprintf("%.2f", v)
	default:
		return fmt.Sprintf("%.4f", v)
	}
}
