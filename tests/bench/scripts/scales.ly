% Two staves of scales and chords, engraved but not written out.
\version "2.24.0"
\new PianoStaff <<
  \new Staff \relative c' { \repeat unfold 8 { c8( d e f g a b c) | b4-. g-. e-> c } }
  \new Staff \relative c { \clef bass \repeat unfold 8 { <c e g>2 <b d g> | <c e g>1 } }
>>
