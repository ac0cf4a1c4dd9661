%% The gateway's options for mutual TLS, from PEM files that are read and checked once.
-module(purlin_nats_tls).

-export([options/1]).
-export_type([files/0]).

-type files() :: #{cert := file:name_all(), key := file:name_all(), ca := file:name_all()}.

%% Throws {tls, Why}.
-spec options(files()) -> [ssl:tls_server_option()].
options(#{cert := CertFile, key := KeyFile, ca := AuthorityFile}) ->
    case application:ensure_all_started(ssl) of
        {ok, _} -> ok;
        {error, _} -> throw({tls, "this OTP has no ssl application"})
    end,
    Authorities = certificates(AuthorityFile),
    %% The authority may be an intermediate one, whose root is then neither needed nor trusted.
    Trust = fun(Chain) ->
        case [Certificate || Certificate <- Chain, lists:member(Certificate, Authorities)] of
            [Authority | _] -> {trusted_ca, Authority};
            [] -> unknown_ca
        end
    end,
    [{cert, certificates(CertFile)}, {key, key(KeyFile)}, {cacerts, Authorities}, {partial_chain, Trust},
     {verify, verify_peer}, {fail_if_no_peer_cert, true}, {versions, ['tlsv1.3', 'tlsv1.2']},
     {client_renegotiation, false}, {log_level, error}].

certificates(File) ->
    case [Der || {'Certificate', Der, not_encrypted} <- entries(File)] of
        [] -> throw({tls, [File, ": it holds no certificate in PEM"]});
        Certificates -> Certificates
    end.

key(File) ->
    case [{Type, Der} || {Type, Der, not_encrypted} <- entries(File),
                         lists:member(Type, ['PrivateKeyInfo', 'RSAPrivateKey', 'ECPrivateKey'])] of
        [Key | _] -> Key;
        [] -> throw({tls, [File, ": it holds no unencrypted private key in PEM"]})
    end.

entries(File) ->
    case file:read_file(File) of
        {ok, Text} ->
            try public_key:pem_decode(binary:replace(Text, <<16#FEFF/utf8>>, <<>>)) catch error:_ -> [] end;
        {error, Reason} ->
            throw({tls, [File, ": ", file:format_error(Reason)]})
    end.
