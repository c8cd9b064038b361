package measure

import (
	"cmp"
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"slices"
	"sync"
	"text/tabwriter"
)

// Report is a result that can be shown as a table, or as a page with charts.
type Report interface {
	view() view
}

// view is a result as both forms show it.
type view struct {
	Title, Method string
	Machine       Machine
	Charts        []chart
	Facts         [][2]string
	Note          string
}

type chart struct {
	Title string
	Bars  []bar
}

type bar struct {
	Label, Value, Range, Ratio string
	Guest                      bool
	Spread
}

// Percent returns how far along the chart a value lies.
func (c chart) Percent(value float64) string {
	longest := slices.MaxFunc(c.Bars, func(a, b bar) int { return cmp.Compare(a.Most, b.Most) })
	return fmt.Sprintf("%.2f%%", 100*value/longest.Most)
}

// figure keeps three digits, which is more than a benchmark can promise.
func figure(value float64) string {
	switch {
	case value >= 100:
		return fmt.Sprintf("%.0f", value)
	case value >= 10:
		return fmt.Sprintf("%.1f", value)
	}
	return fmt.Sprintf("%.2f", value)
}

func duration(nanoseconds float64) string {
	for _, unit := range []string{"ns", "µs", "ms"} {
		if nanoseconds < 1000 {
			return figure(nanoseconds) + " " + unit
		}
		nanoseconds /= 1000
	}
	return figure(nanoseconds) + " s"
}

func (c Comparison) view() view {
	v := view{
		Title: "Guest and native paths", Machine: c.Machine, Note: c.Skipped,
		Method: fmt.Sprintf("The time of one call on one core: the median of %d interleaved rounds, and their range. "+
			"A guest handler's includes routing, its transaction and both crossings. Every answer was checked.", c.Rounds),
	}
	for _, work := range c.Works {
		drawn := chart{Title: work.Name}
		for i, path := range work.Paths {
			t := path.Nanoseconds
			b := bar{Label: path.Name, Guest: path.Guest, Spread: t, Value: duration(t.Median), Range: duration(t.Least) + " to " + duration(t.Most)}
			if i > 0 {
				b.Ratio = figure(path.Ratio.Median) + "×"
			}
			drawn.Bars = append(drawn.Bars, b)
		}
		v.Charts = append(v.Charts, drawn)
	}
	return v
}

func (l Load) view() view {
	rounds := chart{Title: "Calls a second"}
	for i, rate := range l.Rates {
		rounds.Bars = append(rounds.Bars, bar{Label: fmt.Sprint("round ", i+1), Guest: true, Spread: Spread{rate, rate, rate}, Value: figure(rate)})
	}
	return view{
		Title: l.Call, Machine: l.Machine, Charts: []chart{rounds},
		Method: fmt.Sprintf("Callers at once: %d, in the host's process, so no time goes to the network. Every answer was checked.", l.Callers),
		Facts: [][2]string{
			{"Rate", fmt.Sprintf("%s a second (%s to %s)", figure(l.Rate.Median), figure(l.Rate.Least), figure(l.Rate.Most))},
			{"Latency", "p50 " + duration(float64(l.P50)) + ", p99 " + duration(float64(l.P99))},
			{"Memory", fmt.Sprintf("%s MiB; instances: %d", figure(float64(l.Memory)/(1<<20)), l.Instances)},
			{"Module", fmt.Sprintf("%s KiB, compiled in %s", figure(float64(l.Size)/(1<<10)), duration(float64(l.Compile)))},
			{"Cold start", duration(float64(l.ColdStart)) + " from the cache"},
		},
	}
}

// WriteTable writes a report for a terminal.
func WriteTable(out io.Writer, report Report) error {
	v := report.view()
	fmt.Fprintf(out, "%s: berth %s, %s, %d CPUs\n%s\n\n", v.Title, v.Machine.Berth, v.Machine.Platform, v.Machine.CPUs, v.Method)
	table := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	for _, c := range v.Charts {
		for i, b := range c.Bars {
			if i > 0 {
				c.Title = ""
			}
			fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\n", c.Title, b.Label, b.Value, b.Range, b.Ratio)
		}
	}
	for _, fact := range v.Facts {
		fmt.Fprintf(table, "%s\t%s\n", fact[0], fact[1])
	}
	if v.Note != "" {
		fmt.Fprintf(table, "\nNote: %s\n", v.Note)
	}
	return table.Flush()
}

//go:embed report.html
var pageSource string

var page = sync.OnceValue(func() *template.Template { return template.Must(template.New("report").Parse(pageSource)) })

// WriteHTML writes a report as one page that needs nothing else.
func WriteHTML(out io.Writer, report Report) error { return page().Execute(out, report.view()) }
