package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strconv"
	"strings"
)

// samples is how many figures are taken of each kind; the tables give their median.
const samples = 3

// worker is a running data/worker.c.
type worker struct {
	cmd      *exec.Cmd
	requests io.WriteCloser
	answers  *bufio.Reader
	// scale lengthens the warm batches, which real hardware would finish too soon to time.
	scale int
}

// startWorker runs the shell words of launcher, followed by the worker's path.
func startWorker(launcher string, scale int) (*worker, error) {
	cmd := exec.Command("sh", "-ec", launcher+" "+workerPath)
	cmd.Dir = "/"
	cmd.Stderr = struct{ io.Writer }{os.Stderr} // a pipe, which every system lets it write to
	requests, inErr := cmd.StdinPipe()
	answers, outErr := cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr, cmd.Start()); err != nil {
		return nil, err
	}
	return &worker{cmd, requests, bufio.NewReader(answers), scale}, nil
}

func (w *worker) stop() error { return errors.Join(w.requests.Close(), w.cmd.Wait()) }

// ask returns the cost of one operation in each batch.
func (w *worker) ask(operation string, batches, count, files int, text string) ([]float64, error) {
	if _, err := fmt.Fprintln(w.requests, operation, batches, count, files, text); err != nil {
		return nil, err
	}
	line, err := w.answers.ReadString('\n')
	if err != nil {
		return nil, fmt.Errorf("the worker failed at %s %s: %w", operation, text, err)
	}
	var costs []float64
	for field := range strings.FieldsSeq(line) {
		total, err := strconv.ParseFloat(field, 64)
		if err != nil {
			return nil, err
		}
		costs = append(costs, total/float64(count))
	}
	return costs, nil
}

func (w *worker) once(operation, text string) error {
	_, err := w.ask(operation, 1, 1, 1, text)
	return err
}

// passes times single passes over count files, each after a call of prepare.
func (w *worker) passes(load workload, count int, prepare func() error) ([]float64, error) {
	var costs []float64
	for range samples {
		if load.reset != "" {
			if err := w.once("shell", load.reset); err != nil {
				return nil, err
			}
		}
		if err := prepare(); err != nil {
			return nil, err
		}
		cost, err := w.ask(load.operation, 1, count, count, load.text)
		if err != nil {
			return nil, err
		}
		costs = append(costs, cost...)
	}
	return costs, nil
}

// warm runs its batches back to back, so that what one defers is paid for in the next. The first
// only warms up.
func (w *worker) warm(load workload) ([]float64, error) {
	if load.isJob() {
		if err := w.once(load.operation, load.text); err != nil {
			return nil, err
		}
		return w.passes(load, 1, func() error { return nil })
	}
	costs, err := w.ask(load.operation, 1+samples, load.warm*w.scale, 1, load.text)
	if err != nil {
		return nil, err
	}
	return costs[1:], nil
}
