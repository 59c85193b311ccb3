#!/usr/bin/env bash
# Debian's servers under stress and under load on loopback, with every reply checked.
# shellcheck disable=SC2016  # the quoted text is for other languages
# shellcheck source=../support/harness.sh
source "$MSGC_SOURCE/tests/support/harness.sh"

port=$(perl -MIO::Socket::INET -e \
  'print IO::Socket::INET->new(LocalAddr => "127.0.0.1", Listen => 1)->sockport')

# eventually COMMAND...: for up to a minute.
eventually() {
  local tries
  for ((tries = 0; tries < 600; tries++)); do
    if "$@" 2>/dev/null; then return; fi
    sleep 0.1
  done
  fail "never true: $*"
}

is_listening() { : <>"/dev/tcp/127.0.0.1/$port"; }

await_server() {
  server=$!
  eventually is_listening
}

stop_server() {
  kill "$server"
  wait "$server" || fail "the server ended with status $?"
}

# run_clients COMMAND...: four at once, each with its number as a last argument.
run_clients() {
  local client ids=() id
  for client in 1 2 3 4; do
    "$@" "$client" &
    ids+=($!)
  done
  for id in "${ids[@]}"; do wait "$id" || fail "a client failed"; done
}

redis() { redis-cli -h 127.0.0.1 -p "$port" "$@"; }
redis_has_saved() { [[ $(redis info persistence) == *rdb_bgsave_in_progress:0*bgsave_status:ok* ]]; }
redis_has_loaded() { [[ $(redis ping) == PONG ]]; }

# Each client has keys of its own, so its replies do not depend on the others.
redis_client() {
  gawk -v c="$2" 'BEGIN {
    for (i = 1; i <= 4000; i++) {
      k = c ":" i * 7919 % 501; v = sprintf("%0" i % 700 + 1 "d", i)
      print "set s" k, v "\nappend a" k, i "\nrpush l" k, v "\nhset h" k, i % 150, v
      print "zadd z" k, i % 977, "m" i "\nget s" k "\nlrange l" k, "-2 -1\nzrange z" k, "0 3"
      if (i % 7 == 0) print "unlink h" k "\neval \"return redis.call(\x27get\x27, KEYS[1]):rep(3)\" 1 a" k
    }
  }' | redis >"$1.$2"
}

redis_session() {
  await_server
  (sleep 0.5 && redis bgsave >/dev/null) &
  local saver=$!
  run_clients redis_client "$1"
  wait "$saver"
  eventually redis_has_saved
  redis debug digest >"$1.digest"
  redis bgsave >/dev/null
  eventually redis_has_saved
  stop_server
}

soak_redis() {
  local command=(redis-server --bind 127.0.0.1 --port "$port" --save '' --logfile redis.log
    --enable-debug-command local) part
  "${command[@]}" --dbfilename expected.rdb &
  redis_session expected
  start_with_msgc stress=2M "${command[@]}" --dbfilename actual.rdb
  redis_session actual
  expect_really_collected
  if grep -m 3 ERR expected.1; then fail "the load has mistakes"; fi
  for part in 1 2 3 4 digest; do cmp "expected.$part" "actual.$part"; done

  "${command[@]}" --dbfilename actual.rdb &
  await_server
  eventually redis_has_loaded
  redis debug digest | cmp - expected.digest || fail "BGSAVE wrote other data"
}

memcached_client() {
  perl -MIO::Socket::INET -e '
    my ($port, $client, $socket, %stored) = @ARGV;
    for my $i (0 .. 29999) {
      $socket = IO::Socket::INET->new("127.0.0.1:$port") or die $! if $i % 200 == 0;
      my ($key, $value) = ("$client:" . $i * 7919 % 9001, "$i," x (1 + $i % 900));
      print $socket "set $key 0 0 " . length($value) . "\r\n$value\r\n";
      <$socket> eq "STORED\r\n" or die "$key was not stored";
      $stored{$key} = $value;
      $key = "$client:" . int(rand $i) * 7919 % 9001;
      print $socket "get $key\r\n";
      my $reply = <$socket> . <$socket> . <$socket>;
      $reply eq "VALUE $key 0 " . length($stored{$key}) . "\r\n$stored{$key}\r\nEND\r\n"
        or die "wrong reply for $key";
    }' "$port" "$1"
}

soak_memcached() {
  start_with_msgc stress=2M memcached -l 127.0.0.1 -p "$port" -U 0 -t 4 -m 1024 -u "$(id -un)" \
    -o hashpower=13
  await_server
  run_clients memcached_client
  stop_server
  expect_really_collected
}

# Through the proxy, and compressed on the way back.
nginx_client() {
  local round
  for round in 1 2 3 4 5; do
    curl --silent --show-error --fail --noproxy '*' --compressed \
      "http://127.0.0.1:$port/proxied/[1-200]?$1-$round" | cmp - all_pages
  done
}

soak_nginx() {
  local page
  mkdir pages
  for page in {1..200}; do seq "$page" 3 $((page * 150)) | tee "pages/$page"; done >all_pages
  cat >nginx.conf <<END
daemon off;
user $(id -un) $(id -gn);
worker_processes 2;
pid nginx.pid;
events {}
http {
  access_log off;
  client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp;
  uwsgi_temp_path temp; scgi_temp_path temp;
  gzip on;
  gzip_types *;
  server {
    listen 127.0.0.1:$port;
    root pages;
    location /proxied/ { proxy_pass http://127.0.0.1:$port/; }
  }
}
END
  start_with_msgc stress=2M nginx -p "$PWD" -c nginx.conf -e errors.log
  await_server
  run_clients nginx_client
  kill -HUP "$server"
  run_clients nginx_client
  stop_server
  if grep -E '\[(error|crit|alert|emerg)\]' errors.log; then fail "nginx logged errors"; fi
  expect_really_collected
}

run_case "$@"
