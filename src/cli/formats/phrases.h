// The words that the text, the page and the verdicts share.
#pragma once

#include <string>

#include "cli/findings.h"

namespace msgc::cli {

std::string describe(const Tally& tally);          // 2048 bytes in 2 blocks
std::string describe_roughly(const Tally& tally);  // 2 KiB in 2 blocks
std::string describe(const SourceFrame& frame);    // main at /src/app.c:12
std::string label_of(const SourceFrame& frame);    // main, or app+0x1234
std::string command_of(const Process& process);    // ./app --fast
std::string describe(const Process& process);      // process 12 (./app)
std::string describe(const Record& record);        // the same, and 3 other processes

// The frame that is blamed for a stack.
std::string origin_of(const Stack& stack);

std::string headline(const Finding& finding);  // Direct leak of 2048 bytes in 2 blocks
std::string list_frames(const Stack& stack);

// How much an account has grown, and how fast.
std::string describe_growth(const StackAccount& account);

// A few sentences: how old the record is, how much the process grew, and why.
std::vector<std::string> growth_verdict(const Findings& findings);

}  // namespace msgc::cli
