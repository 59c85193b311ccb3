#include "test_client.h"
#include "collector/instance.h"

namespace msgc {
namespace {

test::TestClient& the_client() {
  static test::TestClient client;
  return client;
}

}  // namespace

collector::Client& collector::start_client(Collector&) { return the_client(); }

test::TestClient& test::fresh_client() {
  the_collector.ensure_started();
  the_client() = {};
  the_collector.settings() = {.min_heap = 100 * kGiB, .concurrent = os::Concurrency::never};
  the_collector.collect(policy::Trigger::request);
  the_collector.trim();
  return the_client();
}

}  // namespace msgc
