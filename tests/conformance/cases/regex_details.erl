%% Where PCRE2 must behave as OTP's PCRE 8 does.
-module(regex_details).
-export([main/0]).
-import(check, [pairs/2]).

main() ->
    check:run([
        {compile_error, fun re:compile/1,
         [")", "[a", "\\", "(?<a>x)(?<a>y)", "\\1", "(?z)", "\\p{Foo}", "a{99999}", "(?<1a>x)", "(?P<a", "\\k<x>", "\\c", "(?#",
          "\\x{100}", "[:alpha:]", "\\L", "a**"]},
        {lenient_syntax, fun(P) -> re:run("a-y.1", P, [global, {capture, first, list}]) end, ["[\\w-.]+", "[\\d-x]", "\\y", "[\\y\\d-\\w]", "y\0z"]},
        {latin1_classes, fun(P) -> [C || C <- lists:seq(0, 255), re:run([C], P) =/= nomatch] end,
         ["\\w", "\\s", "\\d", "[[:lower:]]", "[[:upper:]]", "[[:alpha:]]", "[[:punct:]]", "[[:graph:]]", "[[:cntrl:]]", "(?i)\\xe9", "(?i)\\xff"]},
        {empty_matches, fun(P, O) -> re:run(<<"a\r\n\x{3b1}t"/utf8>>, P, [global | O]) end,
         pairs(["", "(|a)", "\\b", "$", "t*?"], [[], [unicode], [multiline, {newline, crlf}], [{offset, 1}], [{offset, 9}], [notempty]])},
        {captures, fun(Spec, O) -> re:run("ab ab", "(?<x>c)?(?<x>a)(?<y>b)(d)?", [dupnames, {capture, Spec, binary} | O]) end,
         pairs([all, all_but_first, all_names, none, [], [x, "y", <<"z">>, 4, 0], [-1], x], [[], [global]])},
        {limits, fun(O) -> re:run("aaaaaaaaaaaaaz", "(a+)*z", O) end,
         [[{match_limit, 3}], [{match_limit, 3}, report_errors], [{match_limit_recursion, 2}, report_errors], [{match_limit, -1}]]},
        {runaway_match_ends, fun() -> re:run(lists:duplicate(40, $a) ++ "b", "^(a|aa|a)*$", [report_errors]) end},
        {deep_backtracking, fun() -> re:run(binary:copy(<<"ab">>, 20000), "^(?:a|b)*$") end},
        {compiled_with_options, fun(O) -> {ok, P} = re:compile("a$", [multiline]), re:run("ba\rb", P, O) end,
         [[], [{newline, cr}], [caseless], [anchored, {newline, any}], [noteol]]},
        {bad_utf8, fun(O) -> re:run(<<"a", 255>>, "a", [unicode | O]) end, [[], [global], [report_errors]]},
        {hot_pattern, fun() -> lists:usort([re:run("key=value", "(\\w+)=(\\w+)", [{capture, [2], list}]) || _ <- lists:seq(1, 1000)]) end}
    ]).
