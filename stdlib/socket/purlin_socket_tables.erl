%% Fills prim_socket's tables when the first is wanted; see socket_natives.cpp.
-module(purlin_socket_tables).
-export([find/1]).

-spec find(atom()) -> term().
find(load_nif_result) ->
    ok; % the natives are part of the VM
find(Name) ->
    case persistent_term:get({prim_socket, Name}, missing) of
        missing ->
            %% Processes that race here store equal terms, which is harmless.
            ok = prim_socket:init(),
            persistent_term:get({prim_socket, Name});
        Table ->
            Table
    end.
