CREATE TABLE fieldtap_schema (version integer NOT NULL);
INSERT INTO fieldtap_schema VALUES (1);

CREATE TABLE fieldtap_devices (
    agent text NOT NULL,
    connector text NOT NULL,
    device text NOT NULL,
    status text,
    status_time timestamptz,
    meta jsonb,
    PRIMARY KEY (agent, connector, device)
);

-- Another unit or type of device makes another series.
CREATE TABLE fieldtap_series (
    series integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    agent text NOT NULL,
    connector text NOT NULL,
    device text NOT NULL,
    signal text NOT NULL,
    unit text NOT NULL,
    source text NOT NULL,
    UNIQUE (agent, connector, device, signal, unit, source)
);

-- run and seq are the record's id. The one key both finds a signal's range and makes a replay harmless.
CREATE TABLE fieldtap_samples (
    time timestamptz NOT NULL,
    run bigint NOT NULL,
    seq bigint NOT NULL,
    value double precision,
    series integer NOT NULL,
    text text,
    quality text,
    PRIMARY KEY (series, time, run, seq)
);
CREATE INDEX ON fieldtap_samples USING brin (time);

CREATE TABLE fieldtap_events (
    time timestamptz NOT NULL,
    id text NOT NULL,
    agent text NOT NULL,
    connector text NOT NULL,
    device text NOT NULL,
    kind text NOT NULL,
    severity text NOT NULL,
    data jsonb,
    PRIMARY KEY (time, id)
);
CREATE INDEX ON fieldtap_events (agent, connector, device, time);

CREATE VIEW fieldtap_readings AS
SELECT time, agent, connector, device, signal, value, unit, text, quality, meta -> 'labels' AS labels, source,
    lpad(to_hex(run), 16, '0') || '-' || seq AS id
FROM fieldtap_samples
JOIN fieldtap_series USING (series)
LEFT JOIN fieldtap_devices USING (agent, connector, device);

DO $$
BEGIN
    IF EXISTS (SELECT FROM pg_extension WHERE extname = 'timescaledb') THEN
        PERFORM create_hypertable('fieldtap_samples', 'time', create_default_indexes => false);
    END IF;
END
$$;
