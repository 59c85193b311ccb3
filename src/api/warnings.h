// Saying, once, that msgc is loaded but cannot do its work.
#pragma once

namespace msgc::api {

// Whether the program's calls to malloc end up somewhere else. It may call that malloc.
bool malloc_is_bypassed();

// From the library's constructor.
void warn_if_bypassed();

// From start_client.
void watch_for_skipped_collections();

}  // namespace msgc::api
