%% Patterns of channel names, as in NATS: `*` stands for one dotted word, and a last `>` for one or more.
-module(purlin_channel_pattern).

-export([is_valid/1, matches/2, stem/1, stems/1]).

-spec is_valid(binary()) -> boolean().
is_valid(Pattern) ->
    Words = words(Pattern),
    not lists:member(<<>>, Words) andalso not lists:member(<<">">>, lists:droplast(Words)).

-spec matches(Pattern :: binary(), Name :: binary()) -> boolean().
matches(Pattern, Name) -> match(words(Pattern), words(Name)).

%% The words before the first wildcard.
-spec stem(Pattern :: binary()) -> [binary()].
stem(Pattern) -> lists:takewhile(fun(Word) -> Word =/= <<"*">> andalso Word =/= <<">">> end, words(Pattern)).

%% The stem of every pattern that may match a name.
-spec stems(Name :: binary()) -> [[binary()]].
stems(Name) ->
    Words = words(Name),
    [lists:sublist(Words, Count) || Count <- lists:seq(0, length(Words))].

match([<<">">>], [_ | _]) -> true;
match([Wanted | Pattern], [Word | Name]) when Wanted =:= <<"*">>; Wanted =:= Word -> match(Pattern, Name);
match(Pattern, Name) -> Pattern =:= [] andalso Name =:= [].

words(Text) -> binary:split(Text, <<".">>, [global]).
