package sandbox

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"runtime/metrics"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/experimental"
)

// wazero's compiler cannot be interrupted, and a module of a hundred kilobytes
// can make it take minutes and gigabytes. So a module that is not in the cache is
// first compiled by a second copy of this program, which can be killed. That
// one fills the cache, and the host reads the result from there.

const (
	// compilerArgument comes first on that program's command line, then its memory limit and the cache's folder.
	compilerArgument = "--compile-wasm-for-host"
	// maxCompilers run at once, each with up to maxCompilerMemory.
	maxCompilers      = 4
	maxCompilerMemory = 4 << 30

	exitOutOfMemory = 3
)

var canCompileApart atomic.Bool

// CompilerMain lets engines that have a cache compile in processes of their own.
// Call it before main does anything. In such a process it does not return.
func CompilerMain() {
	if len(os.Args) != 4 || os.Args[1] != compilerArgument {
		canCompileApart.Store(true)
		return
	}
	limit, err := strconv.ParseUint(os.Args[2], 10, 64)
	var size uint32
	if err != nil || binary.Read(os.Stdin, le, &size) != nil {
		os.Exit(1)
	}
	metered := make([]byte, size)
	if _, err := io.ReadFull(os.Stdin, metered); err != nil {
		os.Exit(1)
	}
	go func() { // the input ends when the host does
		_, _ = io.Copy(io.Discard, os.Stdin)
		os.Exit(1)
	}()
	go exitPast(limit)

	// The host meets any ordinary error again, and reports it. All that it needs to know is that this ended.
	var cache wazero.CompilationCache
	if dir := os.Args[3]; dir != "" {
		cache, _ = wazero.NewCompilationCacheWithDir(dir)
	}
	_, _ = newRuntime(cache).CompileModule(experimental.WithCompilationWorkers(context.Background(), runtime.GOMAXPROCS(0)), metered)
	os.Exit(0)
}

func exitPast(limit uint64) {
	total := []metrics.Sample{{Name: "/memory/classes/total:bytes"}}
	for range time.Tick(10 * time.Millisecond) {
		if metrics.Read(total); total[0].Value.Uint64() > limit {
			os.Exit(exitOutOfMemory)
		}
	}
}

// compileApart returns an error for a module that the compiler does not survive.
// Where no process can be started it returns nil, and leaves the work to the caller.
func (e *Engine) compileApart(ctx context.Context, dir string, metered []byte) error {
	if !canCompileApart.Load() {
		return nil
	}
	select {
	case e.compilers <- struct{}{}:
		defer func() { <-e.compilers }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}

	var stderr lastWords
	compiler := exec.CommandContext(ctx, ownProgram(), compilerArgument, strconv.FormatInt(e.compilerMemory, 10), dir)
	compiler.Stderr = &stderr
	input, err := compiler.StdinPipe()
	if err == nil {
		err = compiler.Start()
	}
	if err != nil && ctx.Err() == nil {
		e.log.Warn("modules are compiled in the host's own process, because no other can be started", "error", err)
		return nil
	}
	if err == nil {
		// If it stops reading, Wait says why.
		_, _ = io.Copy(input, io.MultiReader(bytes.NewReader(le.AppendUint32(nil, uint32(len(metered)))), bytes.NewReader(metered)))
		err = compiler.Wait()
	}
	switch exit, _ := errors.AsType[*exec.ExitError](err); {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case exit != nil && exit.ExitCode() == exitOutOfMemory:
		return fmt.Errorf("compiling the module takes more than %s of memory; make its functions smaller", byteSize(uint64(e.compilerMemory)))
	}
	return fmt.Errorf("the module does not compile: %s", strings.TrimSpace(err.Error()+" "+stderr.panicMessage()))
}

// ownProgram names the running program, on Linux even after an upgrade has replaced its file.
func ownProgram() string {
	if runtime.GOOS == "linux" {
		return "/proc/self/exe"
	}
	program, _ := os.Executable() // an empty name fails to start
	return program
}
