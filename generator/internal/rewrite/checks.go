package rewrite

import (
	"fmt"
	"slices"

	"github.com/dbgheap/dbgheap/generator/internal/plan"
)

// The pointers of a C call pass through a function that checks them:
//
//	C.f(Passed(site, p), n)
//
// Under stress they are only noted at first. The last argument then collects
// garbage, when the Go values that they came from may be dead, and checks them all:
//
//	var args Arguments; ... C.f(Noted(&args, p), Stressed(site, &args, n))

// argumentsOf names the variable in which a stressed call notes its pointers.
func (r *rewriter) argumentsOf(c *plan.Check) string {
	return fmt.Sprint(plan.Reserved, "args", slices.Index(r.file.Checks, c))
}

// declareStressed comes before any other edit of the statements that it stands in front of.
func (r *rewriter) declareStressed() {
	for _, c := range r.file.Checks {
		if c.StressIn != nil {
			r.startWith(c.StressIn, fmt.Sprintf("var %s %s.Arguments", r.argumentsOf(c), entry))
		}
	}
}

func (r *rewriter) check(c *plan.Check) {
	r.needGenerics()
	site := r.use(entry) + ".At" + r.where(c.Name)
	for i, arg := range c.Arguments {
		suffix := ""
		if arg.Kind == plan.SliceArgument {
			suffix = "Slice"
		}
		if c.StressIn == nil {
			r.wrap(arg.Expr, fmt.Sprintf("%s.Passed%s(%s, ", entry, suffix, site), ")")
			continue
		}
		isLast := i == len(c.Arguments)-1
		if isLast {
			r.wrap(arg.Expr, fmt.Sprintf("%s.Stressed(%s, &%s, ", entry, site, r.argumentsOf(c)), ")")
		}
		if arg.Kind != plan.ValueArgument {
			r.wrap(arg.Expr, fmt.Sprintf("%s.Noted%s(&%s, ", entry, suffix, r.argumentsOf(c)), ")")
		} else if !isLast {
			r.wrap(arg.Expr, entry+".Evaluated(", ")")
		}
	}
}
