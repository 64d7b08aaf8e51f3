package main

import (
	"encoding/json"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/job/imagemodel"
	"github.com/bfml/bfml/internal/remote/inference"
)

const (
	imageDataFormats = "IDX files, .npy, .npz, or a folder of pictures by class"
	labelsUsage      = "IDX or .npy `file` of labels, where none lies beside the images"
)

// addImageFlags adds the flags that choose an image classifier and the images for it.
func addImageFlags(cmd *cobra.Command, s *imagemodel.Source) {
	m, flags := &s.Model, cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&m.File, "model", "", "the classifier: a Hub `name` or folder, a .safetensors or .onnx file, a URL, or the built-in "+
		imagemodel.BuiltInHF+" (default), "+imagemodel.BuiltInLF+" or "+imagemodel.BuiltInWide)
	flags.StringVar(&m.Program.Command, "program", "", "the classifier is this `command`: pixels in on a line, scores out on a line")
	flags.BoolVar(&m.Program.Persistent, "persistent", false, "keep --program running, one line in and one line out")
	flags.IntVar(&m.Program.Workers, "workers", 1, "copies of --program to run, or requests to send to a URL, at once")
	flags.Var((*timeSpan)(&m.Program.Timeout), "timeout", "the longest wait for one answer, such as 30s (default: none for --program, 1m for a URL)")
	flags.IntVar(&m.Server.Batch, "batch", inference.DefaultBatch, "the most `images` in one request to a URL; its token is taken from "+inference.TokenVariable)
	flags.Float64Var(&m.Server.Rate, "rate", 0, "the most `requests` to a URL in a second (default: no limit)")
	m.Server.Retries = flags.Int("retries", inference.DefaultRetries, "how often a request to a URL is sent again after a passing fault")
	flags.StringVar((*string)(&m.Server.Layout), "layout", "", "the `axes` of an image at a URL: chw, hwc, hw or flat (default: as the server states, or chw)")
	flags.StringVar(&m.Server.Output, "output", "", "the `name` of the scores among a URL's outputs (default: the one named as scores are)")
	addNormalizationFlags(cmd, "", "the model", &m.Normalization)
	flags.StringVar(&s.Shape, "shape", "", "the model's input as `CxHxW`, where it leaves that open (default: the images' own)")
	flags.StringVar(&s.Data, "data", "", "`path` of the images: "+imageDataFormats+" (default: the built-in MNIST)")
	flags.BoolVar(&s.Crop, "crop", false, "resize and crop even pictures of a Hub model's own size, as its library does")
	flags.StringVar(&s.Labels, "labels", "", labelsUsage)
	markIncidental(flags, "workers", "timeout", "persistent", "batch", "rate", "retries")
	cmd.MarkFlagsMutuallyExclusive("model", "program")
}

func addNormalizationFlags(cmd *cobra.Command, prefix, model string, n *imagemodel.Normalization) {
	flags, see := cmd.Flags(), "see --"+prefix+"input-scale: a `number`, or one per channel"
	flags.Float32Var(&n.Scale, prefix+"input-scale", 1, model+" sees (scale × pixel − mean) / std, for pixels in [0, 1]; often 255")
	flags.Float32SliceVar(&n.Mean, prefix+"mean", nil, see)
	flags.Float32SliceVar(&n.Std, prefix+"std", nil, see)
	flags.Lookup(prefix+"mean").DefValue, flags.Lookup(prefix+"std").DefValue = "", ""
}

func addImageSelection(cmd *cobra.Command, s *imagemodel.Source) {
	cmd.Flags().StringVar(&s.Image, "image", "", "a test image's `number`, from 0, or a picture file")
	cmd.Flags().StringVar(&s.Images, "images", "", "test images by `numbers`, such as 0-99 or 3,8,20-29, or all")
	cmd.MarkFlagsMutuallyExclusive("image", "images")
}

// checkImageFlags refuses what a job would take for a flag that was not typed.
func checkImageFlags(cmd *cobra.Command) error {
	changed := cmd.Flags().Changed
	for _, name := range []string{"model", "program", "data", "labels", "image", "images"} {
		if changed(name) && strings.TrimSpace(cmd.Flags().Lookup(name).Value.String()) == "" {
			return job.Usagef("--%s is empty", name)
		}
	}
	switch isURL := inference.IsURL(cmd.Flags().Lookup("model").Value.String()); {
	case !changed("program") && (changed("persistent") || !isURL && (changed("workers") || changed("timeout"))):
		return job.Usagef("--persistent, --workers and --timeout need --program; the last two also go with a URL in --model")
	case !isURL && slices.ContainsFunc([]string{"batch", "rate", "retries", "layout", "output"}, changed):
		return job.Usagef("--batch, --rate, --retries, --layout and --output need a URL in --model")
	}
	return checkPositive(cmd, "input-scale", "batch", "rate")
}

// reporting returns a source that writes its notices and progress to standard error.
func (a *app) reporting(s imagemodel.Source) imagemodel.Source {
	s.Notice, s.Progress = a.notice, a.stderr
	return s
}

// showImageResult prints a job's result, unless it failed.
func showImageResult(a *app, asJSON bool, result interface{ Print(io.Writer) }, err error) error {
	switch {
	case err != nil:
		return err
	case asJSON:
		return json.NewEncoder(a.stdout).Encode(result)
	}
	result.Print(a.stdout)
	return nil
}
