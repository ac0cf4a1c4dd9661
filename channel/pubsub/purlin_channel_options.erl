%% Which options each function of purlin_channel takes.
-module(purlin_channel_options).

-export([check/2]).

-define(MAX_KEY_BYTES, 1024).

-spec check(open | subscribe | subscribe_pattern | publish | append, map()) -> ok | {error, {bad_option, term()}}.
check(_Use, Options) when map_size(Options) =:= 0 ->
    ok;
check(Use, Options) ->
    case [Option || Option <- maps:to_list(Options), not is_valid(Use, Option)] of
        [] -> ok;
        [Bad | _] -> {error, {bad_option, Bad}}
    end.

is_valid(open, Option) -> is_channel_option(Option);
is_valid(subscribe, Option) -> is_subscription_option(Option);
is_valid(subscribe_pattern, {Name, _} = Option) ->
    Name =/= from andalso Name =/= consumer andalso is_subscription_option(Option);
is_valid(append, {key, Key}) -> is_key(Key);
is_valid(_PublishOrAppend, Field) -> is_envelope_field(Field).

is_channel_option({schema, Text}) -> is_binary(Text);
is_channel_option({restart, {one_for_one, Max}}) -> is_integer(Max) andalso Max >= 0;
is_channel_option({slow_node, Policy}) -> lists:member(Policy, [block, drop]);
is_channel_option({durable, Home}) -> is_boolean(Home) orelse (is_atom(Home) andalso lists:member($@, atom_to_list(Home)));
is_channel_option({retain, #{} = Limits}) ->
    maps:without([bytes, seconds], Limits) =:= #{} andalso lists:all(fun is_count/1, maps:values(Limits));
is_channel_option({key_seconds, Seconds}) -> is_count(Seconds);
is_channel_option(Option) -> Option =:= {restart, never}.

is_subscription_option({max_pending, Max}) -> is_count(Max);
is_subscription_option({overflow, Policy}) -> lists:member(Policy, [block, drop, disconnect]);
is_subscription_option({Form, Wanted}) when Form =:= bundles; Form =:= envelopes -> is_boolean(Wanted);
is_subscription_option({from, From}) -> From =:= start orelse (is_integer(From) andalso From >= 0 andalso From < 1 bsl 59);
is_subscription_option({Role, Name}) when Role =:= group; Role =:= consumer -> is_key(Name);
is_subscription_option(_) -> false.

is_envelope_field({reply_to, Name}) -> is_key(Name);
is_envelope_field({headers, Headers}) when length(Headers) >= 0 ->
    lists:all(fun({Name, Value}) -> is_binary(Name) andalso is_binary(Value); (_) -> false end, Headers);
is_envelope_field(_) -> false.

is_count(Count) -> is_integer(Count) andalso Count > 0 andalso Count < 1 bsl 48.

is_key(Key) -> is_binary(Key) andalso byte_size(Key) > 0 andalso byte_size(Key) =< ?MAX_KEY_BYTES.
