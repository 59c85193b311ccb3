# Builds and drops inverted indexes of generated text: strings, hashes and nested arrays.
use strict;
use warnings;

my $state = 1;
sub random { $state = ($state * 48271) % 2147483647; return $state % $_[0]; }

my @vocabulary = map { "word$_" . 'x' x ($_ % 23) } 1 .. 20000;
my $total = 0;
for my $round (1 .. 5) {
    my (%index, @documents);
    for my $number (1 .. 4000) {
        my $text = join ' ', map { $vocabulary[random(scalar @vocabulary)] } 1 .. 15;
        my $document = { number => $number, words => [split ' ', $text], title => uc $text };
        push @documents, $document;
        push @{ $index{$_} }, [$number, "$_:$round"] for @{ $document->{words} };
    }
    my $postings = 0;
    $postings += @$_ for values %index;
    die "the index lost postings\n" unless $postings == 15 * @documents;
    $total += length join ',', keys %index;
}
print "$total\n";
