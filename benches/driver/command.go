package main

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"time"
)

type commandPlan struct {
	Command []string
	// Where it runs, and the files that take what it prints.
	Folder, Output, Errors string
	LimitSeconds           float64
}

type ended struct {
	Status     int     `json:"status"`
	WasStopped bool    `json:"was_stopped"`
	Seconds    float64 `json:"seconds"`
	PeakKiB    int64   `json:"peak_kib"`
}

// command runs a program to its end, or kills it at the limit. Linux starts a child's peak memory
// at its parent's, so the figure is the program's own wherever it is above this driver's few MiB.
func command(plan commandPlan) (ended, error) {
	output, err := os.Create(plan.Output)
	if err != nil {
		return ended{}, err
	}
	defer output.Close()
	messages, err := os.Create(plan.Errors)
	if err != nil {
		return ended{}, err
	}
	defer messages.Close()

	limit, cancel := context.WithTimeout(context.Background(), duration(plan.LimitSeconds))
	defer cancel()
	child := exec.CommandContext(limit, plan.Command[0], plan.Command[1:]...)
	child.Dir, child.Stdout, child.Stderr = plan.Folder, output, messages
	// The child must not outlive an interrupted run. The signal comes when this thread ends.
	runtime.LockOSThread()
	child.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}

	start := time.Now()
	err = child.Run()
	seconds := time.Since(start).Seconds()
	if child.ProcessState == nil {
		return ended{}, err
	}
	return ended{
		Status:     child.ProcessState.ExitCode(),
		WasStopped: errors.Is(limit.Err(), context.DeadlineExceeded),
		Seconds:    seconds,
		PeakKiB:    child.ProcessState.SysUsage().(*syscall.Rusage).Maxrss,
	}, nil
}

func duration(seconds float64) time.Duration {
	return time.Duration(seconds * float64(time.Second))
}
