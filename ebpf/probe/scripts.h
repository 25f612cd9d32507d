/* SPDX-License-Identifier: MIT OR Apache-2.0 */

/*
 * Notes which script each interpreter was started with. That has to be done at its start, since a
 * probe can read the arguments of no task but the current one. No other argument is kept.
 */
#pragma once

#include "maps.h"
#include "text.h"

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct linux_binprm {
	const char *filename;
	const char *interp;
};

struct mm_struct {
	unsigned long arg_start, arg_end;
};

struct task_struct___arguments {
	struct mm_struct *mm;
};

#pragma clang attribute pop

#define MAX_SCRIPTS 512
#define MAX_OPTIONS 3
#define MAX_OPTION_BYTES 8
#define MAX_ANCESTORS 5

struct script {
	/* This tells the process from a later one with its number. */
	__u64 start_time;
	char path[160];
};

MAP(scripts, LRU_HASH, MAX_SCRIPTS, struct script, 0);

/* A task's name starts with its first letter in the lowest byte. */
#define IS(name, letters) ((name) == *(const __u64 *)(letters "\0\0\0\0\0"))
#define STARTS_WITH(name, letters) ((__u32)(name) == *(const __u32 *)(letters))

static __always_inline int is_shell(__u64 name)
{
	return IS(name, "sh") || IS(name, "ash") || IS(name, "bash") || IS(name, "dash") ||
	       IS(name, "zsh");
}

static __always_inline int is_other_interpreter(__u64 name)
{
	return IS(name, "node") || IS(name, "php") || STARTS_WITH(name, "pyth") ||
	       STARTS_WITH(name, "perl") || STARTS_WITH(name, "ruby");
}

/* Whether code, which may hold a secret, can follow an option with these letters. */
__noinline int brings_code(__u64 letters, int takes_code)
{
	for (int index = 1; index < MAX_OPTION_BYTES; index++) {
		char letter = letters >> 8 * index;

		if (!letter)
			break;
		if (letter == 'c' || (takes_code && (letter == 'e' || letter == 'E' ||
						     letter == 'r' || letter == 'p')))
			return 1;
	}
	return 0;
}

struct exec_args {
	const struct task_struct *task;
	__u64 old_pid;
	const struct linux_binprm *program;
};

/* After a line with #!, the arguments are the same as if the interpreter had been named. */
SEC("tp_btf/sched_process_exec")
int note_script(const struct exec_args *args)
{
	const struct task_struct___arguments *task = (const void *)args->task;
	const struct linux_binprm *program = args->program;
	const char *argument = (const char *)task->mm->arg_start;
	const char *end = (const char *)task->mm->arg_end;
	struct script script = { args->task->start_time };
	__u32 pid = bpf_get_current_pid_tgid() >> 32;
	int takes_code;
	__u64 name[2];

	bpf_get_current_comm(name, sizeof(name));
	takes_code = is_other_interpreter(name[0]);
	if (!takes_code && !is_shell(name[0]) && program->interp == program->filename)
		return 0;
	for (int index = 0; index < MAX_OPTIONS + 2 && argument < end; index++) {
		long length = bpf_probe_read_user_str(script.path, sizeof(script.path), argument);

		if (length < 2 || length == sizeof(script.path))
			break;
		argument += length;
		if (index == 0)
			continue;
		if (script.path[0] != '-') {
			bpf_map_update_elem(&scripts, &pid, &script, BPF_ANY);
			break;
		}
		if (length > MAX_OPTION_BYTES || brings_code(*(__u64 *)script.path, takes_code))
			break;
	}
	return 0;
}

/* The process that runs a script: the task's own, or its nearest ancestor in the same cgroup. */
__noinline __u32 script_runner(__u64 task_address)
{
	const struct task_struct *task = (const void *)task_address;
	const struct cgroup *cgroup = BPF_CORE_READ(task, cgroups, dfl_cgrp);

	for (int depth = 0; depth < MAX_ANCESTORS; depth++) {
		__u32 pid = BPF_CORE_READ(task, tgid);
		const struct script *script = bpf_map_lookup_elem(&scripts, &pid);

		if (script && script->start_time == BPF_CORE_READ(task, group_leader, start_time))
			return pid;
		task = BPF_CORE_READ(task, real_parent);
		if (BPF_CORE_READ(task, cgroups, dfl_cgrp) != cgroup)
			break;
	}
	return 0;
}

static __always_inline void append_script(struct text *text, const struct task_struct *task)
{
	__u32 pid = script_runner((__u64)task);
	const struct script *script = bpf_map_lookup_elem(&scripts, &pid);

	if (script)
		append_name(text, script->path);
}
