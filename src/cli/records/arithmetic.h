// Sums and differences of records, and of the moments within one.
#pragma once

#include "cli/records/record.h"

namespace msgc::cli {

// Adds what is reachable, and how that has changed.
void add_growth(StackAccount& sum, const StackAccount& account);

// Works out the growth of the record and of its accounts from its snapshots.
void measure_growth(Record& record);

// Makes modules and stacks distinct. A plugin that was loaded twice is listed twice, for one.
void join_duplicates(Record& record);

// One record for all the processes. There is at least one.
Record merge(std::vector<Record> records);

// Leaves what has been leaked, and what has grown, since `base` was written.
void subtract(Record& record, const Record& base);

}  // namespace msgc::cli
