package helper

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	// fileVariable names a helper that was built with --out, and cacheVariable the folder of those that were installed.
	fileVariable, cacheVariable = "BERTH_HELPER", "BERTH_HELPER_CACHE"
	// besideName is that of a helper in the folder of the berth binary.
	besideName = "berth-helper"

	askTimeout = time.Minute
)

// ErrMissing means that no helper here has a type.
var ErrMissing = errors.New("needs a helper")

func executable(name string) string {
	if runtime.GOOS == "windows" {
		return name + ".exe"
	}
	return name
}

// cacheDir has a link for each installed type, to the helper that has it.
func cacheDir() (string, error) {
	root := os.Getenv(cacheVariable)
	if root == "" {
		user, err := os.UserCacheDir()
		if err != nil {
			return "", fmt.Errorf("there is nowhere to keep helpers; set %s: %w", cacheVariable, err)
		}
		root = filepath.Join(user, "berth", "helpers")
	}
	return filepath.Abs(filepath.Join(root, revision()+"-"+runtime.GOOS+"-"+runtime.GOARCH))
}

// Find returns the helper that has a type. It goes by this process's environment and
// never an app's, so that whoever attaches an app cannot choose a program for the host to run.
func Find(t Type) (string, error) {
	path, problem := prebuilt()
	if path != "" && problem == nil {
		var types []string
		if types, problem = typesIn(path); slices.Contains(types, t.Name()) {
			return path, nil
		}
	}
	if dir, err := cacheDir(); err == nil {
		cached := filepath.Join(dir, executable(t.Name()))
		if _, err := os.Stat(cached); err == nil {
			return cached, nil
		}
	}
	if problem != nil {
		return "", fmt.Errorf("%s %w, and %s cannot be used: %w", t.Name(), ErrMissing, path, problem)
	}
	return "", fmt.Errorf("%s %w", t.Name(), ErrMissing)
}

// prebuilt returns the helper that was put in place by hand, or "".
func prebuilt() (string, error) {
	if path := os.Getenv(fileVariable); path != "" {
		return filepath.Abs(path)
	}
	self, err := os.Executable()
	path := filepath.Join(filepath.Dir(self), executable(besideName))
	if _, absent := os.Stat(path); err != nil || absent != nil {
		return "", nil
	}
	return path, nil
}

// asked holds the types of each file that has been asked, by its path and its time.
var asked sync.Map

func typesIn(path string) ([]string, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, errors.Unwrap(err)
	}
	key := path + " " + info.ModTime().String()
	if types, known := asked.Load(key); known {
		return types.([]string), nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), askTimeout)
	defer cancel()
	answer, err := exec.CommandContext(ctx, path, "--types").Output()
	if err != nil {
		return nil, err
	}
	words := strings.Fields(string(answer))
	if len(words) == 0 || words[0] != revision() {
		return nil, errors.New("it was built by another version of Berth")
	}
	asked.Store(key, words[1:])
	return words[1:], nil
}

// Install builds one helper with these types, where hosts look for it.
func Install(ctx context.Context, types []Type, progress Progress) error {
	dir, err := cacheDir()
	if err == nil {
		err = os.MkdirAll(dir, 0o700)
	}
	if err != nil {
		return err
	}
	// Each name appears whole, so installs and hosts may run side by side.
	scratch, err := os.MkdirTemp(dir, "building")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	built := filepath.Join(scratch, executable(besideName))
	if err := build(ctx, types, built, []string{"GOOS=" + runtime.GOOS, "GOARCH=" + runtime.GOARCH}, progress); err != nil {
		return err
	}
	for _, t := range types {
		name := executable(t.Name())
		err := linkOrCopy(built, filepath.Join(scratch, name))
		if err == nil {
			err = os.Rename(filepath.Join(scratch, name), filepath.Join(dir, name))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func linkOrCopy(from, to string) error {
	if os.Link(from, to) == nil {
		return nil
	}
	content, err := os.ReadFile(from)
	if err != nil {
		return err
	}
	return os.WriteFile(to, content, 0o700)
}
