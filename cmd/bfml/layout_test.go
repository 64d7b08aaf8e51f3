package main

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestPackagesKeepToTheirLayers(t *testing.T) {
	t.Parallel()
	for packages, forbidden := range map[string]string{
		// Tensor files hold weights, and so belong to a model.
		"internal/nn/...":     `bfml/datasets$|bfml/internal/format/(archive|arrayfile|picture|pointfile|table)$|excelize`,
		"internal/format/...": `bfml/internal/nn/`,
		"attacks":             `excelize|^net/http$`,
		"optim":               `gorgonia|spago|bfml/(weights|datasets|models)$`,
		"internal/...":        `spf13/cobra`,
	} {
		listed, err := exec.CommandContext(t.Context(), "go", "list", "-deps", "../../"+packages).Output()
		if err != nil {
			t.Fatalf("go list %s: %v", packages, err)
		}
		rule := regexp.MustCompile(forbidden)
		if linked := slices.DeleteFunc(strings.Fields(string(listed)), func(path string) bool { return !rule.MatchString(path) }); len(linked) > 0 {
			t.Errorf("%s links %v", packages, linked)
		}
	}
}

func TestTheCommandLineStaysThin(t *testing.T) {
	t.Parallel()
	files, _ := filepath.Glob("*.go")
	lines := 0
	for _, file := range files {
		text, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		if !strings.HasSuffix(file, "_test.go") {
			lines += bytes.Count(text, []byte("\n"))
		}
	}
	if lines == 0 || lines > 2200 {
		t.Errorf("cmd/bfml has %d lines; policy belongs in internal/job", lines)
	}
	if groups, err := os.ReadDir("../../internal"); err != nil || len(groups) > 10 {
		t.Errorf("internal has %d folders (%v)", len(groups), err)
	}
}
