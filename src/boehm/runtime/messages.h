// Warnings, fatal errors and reports, sent where the client has asked. These use stdio's
// formatting and call the client, so the world is running.
#pragma once

#include "boehm/abi.h"

namespace msgc::boehm {

// `format` is a literal that starts with "GC Warning: ", as clients expect, and takes one word.
void warn(const char* format, Word argument);

// Calls the client's abort function with "FUNCTION: PROBLEM", then aborts.
[[noreturn]] void fail(const char* function, const char* problem);

// From GC_LOG_FILE and its relatives.
void open_log();

}  // namespace msgc::boehm

MSGC_BOEHM __attribute__((format(printf, 1, 2))) void GC_printf(const char* format, ...);
MSGC_BOEHM __attribute__((format(printf, 1, 2))) void GC_err_printf(const char* format, ...);
MSGC_BOEHM __attribute__((format(printf, 1, 2))) void GC_log_printf(const char* format, ...);
