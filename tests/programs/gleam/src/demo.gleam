// It depends on no package, so there is nothing to fetch.

pub type Shape {
  Square(side: Int)
  Rectangle(width: Int, height: Int)
}

@external(erlang, "io", "format")
fn format(pattern: String, values: List(a)) -> Nil

fn area(shape: Shape) -> Int {
  case shape {
    Square(side) -> side * side
    Rectangle(width, height) -> width * height
  }
}

fn total(count: Int, sum: Int) -> Int {
  case count {
    0 -> sum
    _ -> total(count - 1, sum + area(Square(count)) + area(Rectangle(count, 2)))
  }
}

fn words(bits: BitArray) -> List(Int) {
  case bits {
    <<word:16, rest:bytes>> -> [word, ..words(rest)]
    _ -> []
  }
}

pub fn main() -> Nil {
  format("shapes: ~w~n", [total(1_000_000, 0)])
  format("words: ~w~n", [words(<<"Gleam on a BEAM!":utf8>>)])
}
