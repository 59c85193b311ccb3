// Calling the client from inside a collection.
#pragma once

#include "collector/instance.h"

#include <pthread.h>

namespace msgc::boehm {

// Runs `body` as libgc would: on the stack of the thread's call into this library, which the client
// may walk or push, and where a cancellation would leave the lock held, so none is acted on.
inline void as_client(FunctionRef<void()> body) {
  the_collector.on_callers_stack([&] {
    int cancellation = 0;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancellation);
    body();
    pthread_setcancelstate(cancellation, nullptr);
  });
}

// Does nothing if `callback` is null.
void call_client(auto* callback, auto... arguments) {
  if (callback != nullptr) as_client([&] { callback(arguments...); });
}

}  // namespace msgc::boehm
