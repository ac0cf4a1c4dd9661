%% The names in a .beam file of any release. OTP's beam_lib cannot read those of a later release than its own.
-module(purlin_beam_tables).

-export([read/1]).
-export_type([tables/0]).

-type tables() :: #{module := module(), exports := [{atom(), arity()}], imports := [mfa()]}.

%% Takes a file that purlin_beam_file has accepted.
-spec read(binary()) -> tables().
read(<<"FOR1", Size:32, Form:Size/binary, _/binary>>) ->
    <<"BEAM", Body/binary>> = Form,
    #{<<"ImpT">> := <<_:32, Imports/binary>>, <<"ExpT">> := <<_:32, Exports/binary>>} = Chunks = chunks(Body),
    Atoms = list_to_tuple(atoms(Chunks)),
    #{module => element(1, Atoms),
      exports => lists:sort([{element(F, Atoms), A} || <<F:32, A:32, _Label:32>> <= Exports]),
      imports => lists:usort([{element(M, Atoms), element(F, Atoms), A} || <<M:32, F:32, A:32>> <= Imports])}.

chunks(<<Id:4/binary, Size:32, Data:Size/binary, Rest/binary>>) ->
    Padding = min(-Size band 3, byte_size(Rest)),
    (chunks(binary_part(Rest, Padding, byte_size(Rest) - Padding)))#{Id => Data};
chunks(_) ->
    #{}.

%% A negative count says that the lengths are compact operands, and not bytes.
atoms(#{<<"AtU8">> := <<Count:32/signed, Names/binary>>}) when Count < 0 -> atoms(-Count, Names, compact, utf8);
atoms(#{<<"AtU8">> := <<Count:32, Names/binary>>}) -> atoms(Count, Names, byte, utf8);
atoms(#{<<"Atom">> := <<Count:32, Names/binary>>}) -> atoms(Count, Names, byte, latin1).

atoms(0, _, _, _) ->
    [];
atoms(Count, Names, Form, Encoding) ->
    {Length, Text} = name_length(Form, Names),
    <<Name:Length/binary, Rest/binary>> = Text,
    [binary_to_atom(Name, Encoding) | atoms(Count - 1, Rest, Form, Encoding)].

name_length(byte, <<Length, Rest/binary>>) -> {Length, Rest};
name_length(compact, <<Length:4, 0:4, Rest/binary>>) -> {Length, Rest};
name_length(compact, <<High:3, 2#01000:5, Low, Rest/binary>>) -> {High bsl 8 + Low, Rest}.
