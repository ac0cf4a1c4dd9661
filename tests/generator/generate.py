"""Writes random Erlang programs that lean on the places where a VM's tiers could disagree."""

import random
import re
from collections.abc import Callable

Scope = list[tuple[str, str]]  # each variable's name and likely type

TYPES = ["int", "float", "bool", "bits", "map", "list", "tuple"]
EDGES = [0, 1, -1, 2, 7, 255, 256] + [
    sign * (1 << bits) + nudge
    for bits in (27, 31, 32, 53, 59, 60, 63, 64) for sign in (1, -1) for nudge in (-1, 0, 1)]
FLOATS = ["0.0", "-0.0", "1.0", "-2.5", "0.1", "1.0e308", "-1.0e308", "5.0e-324", "9007199254740993.0",
          "1.0e-39", "7.0e38", "1152921504606846976.0"]
LITERALS = {
    "bool": ["true", "false"],
    "bits": ["<<>>", '<<"abc">>', "<<5:3>>", "<<255,254,0,1,2,3,4,5,6,7:5>>", "<<226,130,172,65>>",
             "<<-1:600>>"],
    "map": ["#{}", "#{a => 1, b => 2}", "#{1 => 2, 1.0 => 3, a => 4}"],
    "list": ["[]", "[1,2,3]", "[1152921504606846975,-1,0,5]"],
    "tuple": ["{1,2}", "{0,1.5,a}", "{}"],
}
KEYS = ["a", "b", "1", "1.0", "{k,1}"]
COMPARISONS = ["<", ">", "=<", ">=", "==", "/=", "=:=", "=/="]
TYPE_TESTS = ["is_integer", "is_float", "is_number", "is_binary", "is_bitstring", "is_map", "is_list",
              "is_tuple", "is_atom", "is_boolean"]

# A hole is <type>. <any> is a random type, <num> an integer or a float, <key> a map key, <few> a number below 70.
# These may appear in guards too.
HOLE = re.compile("<(" + "|".join(TYPES) + "|any|num|key|few)>")
GUARD_FORMS = {
    "int": ["<int> + <int>", "<int> - <int>", "<int> * <int>", "<int> div <int>", "<int> rem <int>",
            "<int> band <int>", "<int> bor <int>", "<int> bxor <int>", "bnot <int>", "- <int>", "abs(<int>)",
            "<int> bsl <few>", "<int> bsr <few>", "<int> bsl - <few>", "trunc(<num>)", "round(<num>)",
            "floor(<num>)", "ceil(<num>)", "byte_size(<bits>)", "bit_size(<bits>)", "length(<list>)",
            "map_size(<map>)", "tuple_size(<tuple>)", "hd(<list>)", "element(1, <tuple>)",
            "map_get(<key>, <map>)"],
    "float": ["<float> + <num>", "<num> - <float>", "<float> * <num>", "<num> / <num>", "- <float>",
              "abs(<float>)", "float(<num>)"],
    "bool": ["<bool> andalso <bool>", "<bool> orelse <bool>", "not <bool>", "<bool> xor <bool>",
             "is_map_key(<key>, <map>)"]
    + [f"<{kind}> {test} <{kind}>" for test in COMPARISONS for kind in ("num", "any")]
    + [f"{test}(<any>)" for test in TYPE_TESTS],
    "bits": ["binary_part(<bits>, 0, 1)"],
    "map": ["#{<key> => <int>, b => <any>}", "<map>#{<key> => <int>}", "<map>#{<key> := <any>}"],
    "list": ["[<int>, <int>]", "[<int> | <list>]", "tl(<list>)"],
    "tuple": ["{<int>, <any>}", "{<int>, <float>, <any>}"],
}
BODY_FORMS = {
    "int": ["min(<int>, <int>)", "max(<num>, <int>)", "lists:sum(<list>)", "erlang:phash2(<any>)"],
    "float": ["math:sqrt(<num>)", "math:fmod(<num>, <num>)"],
    "map": ["maps:remove(<key>, <map>)", "maps:merge(<map>, <map>)", "<map>#{<any> => <int>}"],
    "list": ["<list> ++ <list>", "lists:reverse(<list>)", "tuple_to_list(<tuple>)"],
    "tuple": ["setelement(2, <tuple>, <any>)"],
}


class Generator:
    def __init__(self, seed: int) -> None:
        self.random = random.Random(seed)
        self.variables = 0

    def fresh(self) -> str:
        self.variables += 1
        return f"V{self.variables}"

    def literal(self, kind: str) -> str:
        if kind == "int":
            return str(self.random.choice(EDGES) if self.random.random() < 0.5 else self.random.randint(-9, 99))
        return self.random.choice(FLOATS if kind == "float" else LITERALS[kind])

    def expression(self, kind: str, scope: Scope, depth: int, guard: bool = False) -> str:
        if kind == "key":
            return self.random.choice(KEYS)
        if kind == "few":
            computed = f"({self.expression('int', scope, 0)} band 63)"
            return self.random.choice([computed, str(self.random.randrange(70))])
        if kind == "any" or self.random.random() < 0.01:
            kind = self.random.choice(TYPES)
        elif kind == "num":
            kind = self.random.choice(["int", "float"])
        if depth <= 0 or self.random.random() < 0.15:
            names = [name for name, likely in scope if likely == kind]
            return self.random.choice(names) if names and self.random.random() < 0.8 else f"({self.literal(kind)})"
        if not guard and (kind == "bits" or self.random.random() < 0.35):
            return f"\n({self.statement(kind, scope, depth - 1)})"
        forms = GUARD_FORMS[kind] + ([] if guard else BODY_FORMS.get(kind, []))
        return f"({self.fill(self.random.choice(forms), scope, depth - 1, guard)})"

    def fill(self, form: str, scope: Scope, depth: int, guard: bool = False) -> str:
        return HOLE.sub(lambda hole: self.expression(hole[1], scope, depth, guard), form)

    def statement(self, kind: str, scope: Scope, depth: int) -> str:
        choices: list[Callable[[str, Scope, int], str]] = [
            self.guarded, self.match_bits, self.match_term, self.catch, self.closure]
        if kind == "bits":
            choices += [self.build_bits] * 6
        if kind in ("bits", "list"):
            choices += [self.comprehension] * 2
        return self.random.choice(choices)(kind, scope, depth)

    def guarded(self, kind: str, scope: Scope, depth: int) -> str:
        test = self.expression("bool", scope, depth + 1, guard=True)
        return f"if {test} -> " + self.fill(f"<{kind}>; true -> <{kind}> end", scope, depth)

    def segment(self, size: str) -> tuple[str, str]:
        """The type of a segment's value, and its specifiers."""
        order = self.random.choice(["big", "little"])
        return self.random.choice([
            ("int", f":{size}/{order}"), ("int", f":{size}/{order}-signed"), ("int", ":8"),
            ("int", f":{self.random.choice([16, 32, 60, 64])}/{order}"),
            ("float", f":{self.random.choice([16, 32, 64])}/float-{order}"),
            ("int", self.random.choice(["/utf8", f"/utf16-{order}", f"/utf32-{order}"])),
            ("bits", f":{size}/bitstring")])

    def build_bits(self, _kind: str, scope: Scope, depth: int) -> str:
        segments = [self.fill("<bits>/bitstring", scope, depth)] if self.random.random() < 0.4 else []
        for _ in range(self.random.randint(1, 3)):
            kind, specifiers = self.segment(self.expression("few", scope, 0))
            value = self.expression(kind, scope, depth)
            segments.append((f"({value} band 16#1ffff)" if "utf" in specifiers else value) + specifiers)
        return f"<< {', '.join(segments)} >>"

    def match_bits(self, kind: str, scope: Scope, depth: int) -> str:
        clauses = []
        for _ in range(self.random.randint(1, 2)):
            bound, segments = [], []
            for _ in range(self.random.randint(1, 3)):
                size = self.random.choice([self.expression("few", scope, 0), str(self.random.randrange(12))])
                part, specifiers = self.segment(size)
                bound.append((self.fresh(), part))
                segments.append(bound[-1][0] + specifiers)
            bound.append((self.fresh(), "bits"))
            body = self.expression(kind, scope + bound * 3, depth)
            clauses.append(f"<<{', '.join(segments)}, {bound[-1][0]}/bitstring>> -> {body}")
        return (self.fill("case <bits> of ", scope, depth) + "; ".join(clauses)
                + self.fill(f"; _ -> <{kind}> end", scope, depth))

    def match_term(self, kind: str, scope: Scope, depth: int) -> str:
        name = self.fresh()
        subject, pattern = self.random.choice([
            ("map", f"#{{{self.random.choice(KEYS)} := {name}}}"), ("list", f"[{name} | _]"),
            ("tuple", f"{{{name}, _}}"), ("int", f"{self.literal('int')} = {name}"), ("int", name)])
        body = self.expression(kind, scope + [(name, "int")] * 3, depth)
        fallback = "" if self.random.random() < 0.1 else self.fill(f"; _ -> <{kind}>", scope, depth)
        return f"case {self.expression(subject, scope, depth)} of {pattern} -> {body}{fallback} end"

    def catch(self, kind: str, scope: Scope, depth: int) -> str:
        thrower = self.random.choice(["throw", "exit", "error"])
        return self.fill(self.random.choice([
            f"try <{kind}> catch error:_ -> <{kind}> end",
            f"try <bool> andalso {thrower}(<any>) of _ -> <{kind}> catch throw:_ -> <{kind}>; exit:_ -> <{kind}> end",
            f"try <{kind}> after put(cleaned, <int>) end"]), scope, depth)

    def closure(self, kind: str, scope: Scope, depth: int) -> str:
        name = self.fresh()
        body = self.expression(kind, scope + [(name, "int")] * 2, depth)
        return f"drive:call(fun({name}) -> {body} end, {self.expression('int', scope, depth)})"

    def comprehension(self, kind: str, scope: Scope, depth: int) -> str:
        name = self.fresh()
        inner = scope + [(name, "int")] * 3
        source = self.fill(self.random.choice([f"{name} <- <list>", f"<<{name}:13/signed>> <= <bits>"]), scope, depth)
        qualifiers = f"{source}, {self.expression('bool', inner, 1, guard=True)}"
        value = self.expression("int", inner, min(depth, 1))
        return f"[{value} || {qualifiers}]" if kind == "list" else f"<< <<{value}:7>> || {qualifiers} >>"

    def program(self, name: str) -> str:
        """A function of three arguments, a loop that carries numbers, and rows of arguments for both."""
        extra = self.random.choice(TYPES)
        scope = [("A", "int"), ("B", "float"), ("C", extra)]
        looping = scope + [("I", "int")]
        calm = [[str(self.random.randint(1, 99)), "1.5", self.literal(extra)] for _ in range(2)]
        wild = [[self.literal(kind if self.random.random() < 0.85 else self.random.choice(TYPES))
                 for _, kind in scope] for _ in range(8)]
        rows = ", ".join(f"[{', '.join(row)}]" for row in calm + wild)
        return (f"{name}() -> drive:program({name}, fun {name}/3, fun {name}/4, [{rows}]).\n"
                f"{name}(A, B, C) -> {self.expression('any', scope, 3)}.\n"
                f"{name}(0, A, B, _) -> {{A, B}};\n"
                f"{name}(I, A, B, C) ->\n {name}(I - 1, {self.expression('int', looping, 2)} rem (1 bsl 66),"
                f"\n {self.expression('float', looping, 2)}, C).\n")


def module(name: str, seeds: range) -> str:
    """The source of a module that exports the program pN/0 for each seed N."""
    exports = ", ".join(f"p{seed}/0" for seed in seeds)
    programs = "\n".join(Generator(seed).program(f"p{seed}") for seed in seeds)
    return f"-module({name}).\n-export([{exports}]).\n\n{programs}"
