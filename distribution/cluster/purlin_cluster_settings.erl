%% How this node is to be distributed: what purlin_cluster:start/1 was given, else erl's flags.
-module(purlin_cluster_settings).

-export([store/1, erase/0, get/2, has_flag/2, read_cookie/0, cookie/0, new_creation/0]).
-export([given/0, default_cookie/0, random_word/0]).
-compile({no_auto_import, [erase/0]}).

-spec store(map()) -> ok.
store(Settings) -> persistent_term:put(?MODULE, Settings).

-spec erase() -> boolean().
erase() -> persistent_term:erase(?MODULE).

-spec get(atom(), term()) -> term().
get(Key, Default) -> maps:get(Key, persistent_term:get(?MODULE, #{}), Default).

-spec has_flag(atom(), [string()]) -> boolean().
has_flag(Flag, Values) ->
    case init:get_argument(Flag) of
        {ok, Given} -> lists:member(Values, Given);
        error -> false
    end.

-spec cookie() -> {ok, string()} | {error, binary()}.
cookie() ->
    case get(cookie, undefined) of
        undefined -> default_cookie();
        Cookie -> {ok, Cookie}
    end.

%% Stands in for auth:read_cookie/0, whose caller takes the error for a format.
-spec read_cookie() -> {ok, string()} | {error, string()}.
read_cookie() ->
    case cookie() of
        {ok, Cookie} -> {ok, Cookie};
        {error, Text} -> {error, binary_to_list(binary:replace(Text, <<"~">>, <<"~~">>, [global]))}
    end.

%% 0 stands for any creation, and 1 to 3 for those of old releases.
-spec new_creation() -> pos_integer().
new_creation() -> max(4, random_word()).

%%% Natives

%% What the host program or the command line asked for.
-spec given() -> purlin_cluster:settings().
given() -> erlang:nif_error(undef).

-spec default_cookie() -> {ok, string()} | {error, binary()}.
default_cookie() -> erlang:nif_error(undef).

-spec random_word() -> 0..16#FFFFFFFF.
random_word() -> erlang:nif_error(undef).
