// Getting to a place where files may be opened, as table.h has it.
//
// A thread that has the process to itself opens them in the program's table. Any other hands the
// work to the keeper: a worker with a private table, which it shares with the workers that need
// one. Making that table holds the program's first descriptors for a moment, so the keeper stays
// for as long as another worker runs, or the program has several threads and is busy.
#pragma once

#include "os/threads/worker.h"

namespace msgc::os {

// Call once, as the library starts, so that the keeper needs no memory later.
void prepare_descriptors();

// These run `body`, perhaps on another thread, and return whether they did.

// `body` is short, and takes no lock but that of metadata. Where the system allows no private
// table, a thread of the program runs it all the same.
bool with_descriptors(FunctionRef<void()> body);
// The same for the holder of the collector's lock, whose `body` may do anything that a worker may.
bool with_descriptors_at_length(FunctionRef<void()> body);
// As with_descriptors, but never in the program's table: that is full, or to close the file there
// would drop the program's locks on it.
bool with_private_descriptors(FunctionRef<void()> body);

// Whether no thread of the program runs, but perhaps the caller.
bool has_process_to_itself();
// Whether to open a file now would make a private table beside a running thread of the program.
bool needs_new_keeper();

// These start a worker that will run beside the program. The second has the program's table, for
// the sake of standard error, and opens files through the keeper.
bool start_with_private_table(Worker& worker, Worker::Task task, void* argument);
bool start_with_programs_table(Worker& worker, Worker::Task task, void* argument);

// Gives the calling worker a private table, which is empty but for `kept`, if that is a descriptor.
bool take_private_table(int kept = -1);
// Closing a copy of a message queue's descriptor cancels the process's request for notice. So once
// the program has made one, no further table can be made private.
void forbid_private_tables();

}  // namespace msgc::os
