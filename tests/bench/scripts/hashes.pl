# Grows hashes of arrays of strings, and keeps them to the end.
use strict;
use warnings;

my $state = 1;
sub random { $state = ($state * 48271) % 2147483647; return $state % $_[0]; }

my $total = 0;
for my $round (1 .. 2) {
    my %lists;
    push @{ $lists{ 'key' . random(100000) } }, "entry $_ " . 'x' x random(60) for 1 .. 600000;
    $total += @$_ for values %lists;
}
die "the hashes lost entries\n" unless $total == 1200000;
print "$total\n";
