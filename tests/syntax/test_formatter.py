from langsim.diagnostics import Source
from langsim.syntax.formatter import format_source

UNTIDY = """

# A model.
calendar   office{mon .. fri 09:00 .. 17:00}


process P{   # opens

        param n=-2 - -1
\tpool clerk   {size 2;cost 30 per 1h}
activity a{takes exponential( 10min )*( 1+n )}
   data c=choice( { "a" :1,"b":-(n) } )
  flow seq{
 # alone
 a
xor{b weight(1);c if not(n>1)}

}
}
let xs=[
1,
      2]
let y=xs [0]+
xs[1]
if y>1{print("#  kept  ")}
else{
-y
}
"""

TIDY = """\
# A model.
calendar office { mon..fri 09:00..17:00 }

process P {  # opens

  param n = -2 - -1
  pool clerk { size 2; cost 30 per 1h }
  activity a { takes exponential(10min) * (1 + n) }
  data c = choice({"a": 1, "b": -(n)})
  flow seq {
    # alone
    a
    xor { b weight (1); c if not (n > 1) }
  }
}
let xs = [
  1,
  2]
let y = xs[0] +
  xs[1]
if y > 1 { print("#  kept  ") }
else {
  -y
}
"""


def test_spacing_and_indentation_are_mended_and_comments_kept():
    assert format_source(Source("untidy", UNTIDY)) == TIDY


def test_tidy_text_stays():
    assert format_source(Source("tidy", TIDY)) == TIDY
    assert format_source(Source("empty", "\n\n")) == ""
