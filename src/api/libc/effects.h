// The effects that calls.def names, by the file that has them.
#pragma once

#include "api/libc/call.h"

namespace msgc::api::effect {

// process.cpp, exec.cpp and lifetime.cpp prepare for a change to the whole process.
Effect alone, unshare, control_process, enter_sandbox, raw_fork, end_process;
Effect exec, exec_at, exec_descriptor;

// report_hooks.cpp keeps the reporter's handlers in place, and out of sight.
Effect set_raw_action;

// memory.cpp tells the collector what is done to pages.
Effect map, remap, unmap, protect, advise, advise_each, lock_pages, probe_pages;
Effect protect_with_key, seal, control_device, set_signal_stack;

// notifications.cpp notes values that may be pointers, while only the kernel has them.
Effect create_epoll, change_epoll, queue_signal, create_timer, delete_timer, ask_for_notice;
Effect register_for_thread, create_aio_context, create_ring, change_ring;
Effect submit_request, submit_sync, submit_list, submit_lookups;

// files.cpp and sockets.cpp go on with a transfer that a stop cut short.
Effect read, write, read_vector, write_vector, read_at, read_vector_at, write_vector_at;
Effect send_file, copy_range, splice, fill_randomly, allocate_space, reserve_space;
Effect accept, connect, receive_bytes, receive_message, receive_messages;
Effect send_bytes, send_message, send_messages;

// sleep.cpp and waits.cpp go on with a wait, for the time that it has left.
Effect sleep, sleep_on_clock, sleep_microseconds, sleep_seconds;
Effect poll, poll_masked, select, select_masked, await_epoll, await_epoll_masked;
Effect await_epoll_finely, pause, suspend, await_signal, await_signal_timed, take_signal;
Effect await_futex, await_lookups;

// This one has no timeout, or an absolute one.
Effect wait;

// Here the argument at `index` points to a relative timeout.
long wait_at_most(Call& call, size_t index);
template <size_t kIndex>
long timed_wait(Call& call) {
  return wait_at_most(call, kIndex);
}

}  // namespace msgc::api::effect
