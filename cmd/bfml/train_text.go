package main

import (
	"github.com/spf13/cobra"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/job/text"
)

const miniName = text.Mini

func (f *trainFlags) trainText(cmd *cobra.Command, a *app, columns datasets.TextOptions) error {
	for _, name := range []string{"labels", "shape", "shift", "batch"} {
		if cmd.Flags().Changed(name) {
			return job.Usagef("--%s is for images, not for --model %s", name, miniName)
		}
	}
	if err := f.validateSchedule(cmd); err != nil {
		return job.UsageError{Err: err}
	}
	trained, err := text.Train(cmd.Context(), text.Console{Notice: a.notice, Progress: a.stderr}, text.Training{
		Data: f.data, Out: f.out, Columns: columns, Overwrite: f.overwrite, Epochs: f.job.Epochs, Rate: f.job.Rate, Seed: f.job.Seed,
	})
	if err != nil {
		return err
	}
	return showText(a, trained, f.json)
}
