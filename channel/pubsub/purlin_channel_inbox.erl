%% The name that a request's reply is sent to. It spells an alias of the waiting process, so that it needs no
%% channel, and any client that can publish can reply. Aliases are easy to guess, and gen_server calls wait on them
%% too, so the name also has a seal that only the alias's node can make.
-module(purlin_channel_inbox).

-export([start/0, name/1, parse/1, answer/2]).
-export([deliver/2]).
-export_type([inbox/0]).

-define(PREFIX, "_INBOX.purlin.").
-define(REFERENCE_TAG, 90).
-define(SEAL_BYTES, 12).

-opaque inbox() :: {Alias :: reference(), Seal :: binary()}.

%% For the supervisor.
-spec start() -> ok.
start() ->
    _ = persistent_term:get(?MODULE, none) =:= none andalso persistent_term:put(?MODULE, purlin_channel_core:secret()),
    ok.

-spec name(reference()) -> binary().
name(Alias) ->
    purlin_channel_sup:ensure_started(),
    <<?PREFIX, (binary:encode_hex(<<(seal(Alias))/binary, (term_to_binary(Alias))/binary>>))/binary>>.

%% The name may come from a stranger, who must be able to make no atom.
-spec parse(binary()) -> {ok, inbox()} | error.
parse(<<?PREFIX, Hex/binary>>) ->
    try
        <<Seal:?SEAL_BYTES/binary, Bytes/binary>> = binary:decode_hex(Hex),
        <<131, ?REFERENCE_TAG, _/binary>> = Bytes,
        {ok, {binary_to_term(Bytes, [safe]), Seal}}
    catch
        error:_ -> error
    end;
parse(_Name) ->
    error.

-spec answer(inbox(), Reply :: term()) -> ok.
answer({Alias, _} = Inbox, Reply) when node(Alias) =:= node() ->
    deliver(Inbox, Reply);
answer({Alias, _} = Inbox, Reply) ->
    _ = lists:member(node(Alias), nodes(connected)) andalso
        spawn_request(node(Alias), ?MODULE, deliver, [Inbox, Reply], [{reply, no}]),
    ok.

%% On the alias's node.
-spec deliver(inbox(), Reply :: term()) -> ok.
deliver({Alias, Seal}, Reply) ->
    _ = Seal =:= seal(Alias) andalso (Alias ! {Alias, Reply}),
    ok.

%% On a node that has no secret yet, no seal is right.
seal(Alias) ->
    Secret = case persistent_term:get(?MODULE, none) of none -> purlin_channel_core:secret(); Kept -> Kept end,
    binary_part(erlang:md5(term_to_binary({Alias, Secret})), 0, ?SEAL_BYTES).
