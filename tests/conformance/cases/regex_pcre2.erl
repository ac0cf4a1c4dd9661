%% The syntax, errors and compiled patterns of `re` since it uses PCRE2.
%% since: 28
-module(regex_pcre2).
-export([main/0]).

main() ->
    {ok, Compiled} = re:compile("a$"),
    {ok, Exported} = re:compile(["(?<x>a)", <<"b">>], [export, caseless]),
    Foreign = fun(Text, Options) -> {re_exported_pattern, <<"re-PCRE2", 0:48>>, Text, Options, <<>>} end,
    check:run([
        {compile, fun re:compile/1,
         ["a", "\\i", "[\\d-x]", "(", "a)", "*a", "a**", "[a", "[z-a]", "(?<n>a)(?<n>b)", "\\2", "(?<=a+)b", "a{2,1}", "\\p{Foo}",
          "\\x{110000}", "(?P<1a>x)", "\\", "(?#", "\\L", "(?z)", "[[:foo:]]", "\\g", "(?<n", "\\k<x>", "\\N{x}"]},
        {bad_utf8, fun() -> re:compile(<<255>>, [unicode]) end},
        {open_quantifier, fun(Pattern) -> re:run("aaa{,2}0", Pattern, [global]) end,
         ["a{,2}", "a\\{,2}", "[{,2}]+", "[]{,2}]+", "[[:alpha:]{,2}]+", "\\Qa{,2}\\E", "a{,}", "[a]{,1}"]},
        {nul, fun(Pattern, Options) -> re:run("a\0b", Pattern, Options) end, [["a\0b", []], ["^b", [multiline, {newline, nul}]]]},
        {run_options, fun(Options) -> re:run("a\r\n", Compiled, Options) end,
         [[{newline, crlf}], [{newline, lf}], [bsr_anycrlf], [bsr_unicode], [export], [{offset, 9}], [{offset, 9}, global]]},
        {round_trip, fun() -> re:run("a", binary_to_term(term_to_binary(Compiled))) end},
        {forged, fun() -> re:run("a", setelement(5, Compiled, make_ref())) end},
        {exported, fun() -> {element(1, Exported), byte_size(element(2, Exported)), element(3, Exported), element(4, Exported)} end},
        {imported, fun() -> Pattern = re:import(Exported), {Pattern, re:run("xAB", Pattern), re:inspect(Pattern, namelist)} end},
        {not_imported, fun() -> re:run("ab", Exported) end},
        {import, fun re:import/1,
         [Foreign(<<"(a)">>, [export, unicode]), Foreign(<<"(">>, [export]), Foreign("a", [export]), Foreign(<<"a">>, [global]),
          setelement(2, Foreign(<<"a">>, [export]), <<0:112>>), a]}
    ]).
