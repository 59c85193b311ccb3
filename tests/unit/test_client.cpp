#include "test_client.h"

namespace msgc {
namespace {

test::TestClient& the_client() {
  static test::TestClient client;
  return client;
}

}  // namespace

collector::Client& collector::start_client() { return the_client(); }

test::TestClient& test::fresh_client() {
  collector::ensure_started();
  the_client() = {};
  collector::settings() = {.min_heap = 100 * kGiB, .concurrent = os::Concurrency::never};
  collector::collect(collector::Trigger::request);
  collector::trim();
  return the_client();
}

}  // namespace msgc
