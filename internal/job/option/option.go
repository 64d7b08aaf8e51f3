// Package option declares an option once, as a flag bound to the field that it sets. The command line parses
// those flags, the link sets them by name, and Python's keywords and the check of a resume follow their traits.
package option

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"
)

// Trait is something that holds for an option.
type Trait struct {
	name   string
	values []string
}

var (
	// Positive refuses a typed zero, which to a job would mean "the default".
	Positive = Trait{name: "positive"}
	// Filled refuses an empty text. An unset shell variable is the usual cause, and going on would hide it.
	Filled = Trait{name: "filled"}
	// MayChange lets a resume give another value.
	MayChange = Trait{name: "may change"}
	// Incidental says that the option cannot change a result. It stays out of result.json, and a resume may change it.
	Incidental = Trait{name: "incidental"}
	// ShellOnly keeps the option from Python, which has no use for it or takes it in another form.
	ShellOnly = Trait{name: "shell only"}
)

const choices, keyword = "choices", "keyword"

// Choices lists the option's values, for shells to complete and for Python's types.
func Choices[T ~string](values ...T) Trait {
	trait := Trait{name: choices}
	for _, value := range values {
		trait.values = append(trait.values, string(value))
	}
	return trait
}

// ChoicesOf returns what [Choices] listed.
func ChoicesOf(flag *pflag.Flag) []string { return flag.Annotations[choices] }

// Keyword names the option in Python, where the flag's name is taken.
func Keyword(name string) Trait { return Trait{keyword, []string{name}} }

// KeywordOf is the option's name in Python and on the link.
func KeywordOf(flag *pflag.Flag) string {
	return cmp.Or(strings.Join(flag.Annotations[keyword], ""), strings.ReplaceAll(flag.Name, "-", "_"))
}

// Of reports whether the flag has the trait.
func (t Trait) Of(flag *pflag.Flag) bool {
	_, has := flag.Annotations[t.name]
	return has
}

// Mark gives traits to a flag that is declared already.
func Mark(flags *pflag.FlagSet, name string, traits ...Trait) {
	for _, trait := range traits {
		if err := flags.SetAnnotation(name, trait.name, trait.values); err != nil {
			panic(err)
		}
	}
}

// Add declares an option whose default is what the field holds now. A pointer stays nil unless the option is given.
func Add[T bool | int | uint64 | float64 | string | *bool | *int | *float64](flags *pflag.FlagSet, field *T, name, help string, traits ...Trait) {
	switch field := any(field).(type) {
	case *bool:
		flags.BoolVar(field, name, *field, help)
	case *int:
		flags.IntVar(field, name, *field, help)
	case *uint64:
		flags.Uint64Var(field, name, *field, help)
	case *float64:
		flags.Float64Var(field, name, *field, help)
	case *string:
		flags.StringVar(field, name, *field, help)
	case **bool:
		flags.VarPF(optional[bool]{field, strconv.ParseBool}, name, "", help).NoOptDefVal = "true"
	case **int:
		flags.Var(optional[int]{field, strconv.Atoi}, name, help)
	case **float64:
		flags.Var(optional[float64]{field, func(text string) (float64, error) { return strconv.ParseFloat(text, 64) }}, name, help)
	}
	Mark(flags, name, traits...)
}

// optional is a value for which zero differs from "not given".
type optional[T bool | int | float64] struct {
	field **T
	parse func(string) (T, error)
}

func (o optional[T]) Set(text string) error {
	value, err := o.parse(text)
	*o.field = &value
	return err
}

func (o optional[T]) String() string { return fmt.Sprint(*cmp.Or(*o.field, new(T))) }
func (o optional[T]) Type() string   { return fmt.Sprintf("%T", *new(T)) }

// IsBoolFlag keeps the help from showing a default.
func (o optional[T]) IsBoolFlag() bool { return o.Type() == "bool" }

// ParseDuration also takes a bare number of seconds.
func ParseDuration(text string) (time.Duration, error) {
	if seconds, err := strconv.ParseFloat(text, 64); err == nil {
		text = strconv.FormatFloat(seconds, 'f', 9, 64) + "s"
	}
	duration, err := time.ParseDuration(text)
	if err != nil || duration < 0 {
		return 0, errors.New("give seconds, or a time such as 500ms, 90s or 1h30m")
	}
	return duration, nil
}

// Check reports an option whose given value goes against its traits.
func Check(flags *pflag.FlagSet) (err error) {
	flags.Visit(func(flag *pflag.Flag) { err = cmp.Or(err, check(flag)) })
	return err
}

func check(flag *pflag.Flag) error {
	text := flag.Value.String()
	switch number, _ := strconv.ParseFloat(text, 64); {
	case Positive.Of(flag) && !(number > 0):
		return fmt.Errorf("--%s must be positive, not %s", flag.Name, text)
	case Positive.Of(flag) && math.IsInf(number, 0):
		return fmt.Errorf("--%s must be finite", flag.Name)
	case Filled.Of(flag) && strings.TrimSpace(text) == "":
		return fmt.Errorf("--%s is empty", flag.Name)
	}
	return nil
}

// MustRepeat reports whether a resume must give the option as the first run did.
func MustRepeat(flag *pflag.Flag) bool { return !MayChange.Of(flag) && !Incidental.Of(flag) }

// Set gives a value to the option that Python knows by the keyword.
func Set(flags *pflag.FlagSet, keyword, text string) error {
	var found *pflag.Flag
	flags.VisitAll(func(flag *pflag.Flag) {
		if KeywordOf(flag) == keyword && !ShellOnly.Of(flag) {
			found = flag
		}
	})
	if found == nil {
		return fmt.Errorf("there is no option %q", keyword)
	}
	if err := flags.Set(found.Name, text); err != nil {
		return fmt.Errorf("%s must be of type %s, not %s", keyword, found.Value.Type(), text)
	}
	return nil
}
