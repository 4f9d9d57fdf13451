-- Flink's queries. Each starts with its name and the fields that it reads, which are all that the JSON format builds.
-- The first three give a key and its total. Nexmark's give rows that start with a time.

-- words: line STRING
SELECT word, COUNT(*) FROM events, LATERAL TABLE(words_of(line)) AS words (word) GROUP BY word;

-- yahoo: ad_id STRING, event_type STRING, event_time BIGINT
WITH seen AS (SELECT campaign_of(ad_id) AS campaign, ts FROM events WHERE event_type = 'view')
SELECT campaign || '@' || CAST(1000 * UNIX_TIMESTAMP(DATE_FORMAT(window_start, 'yyyy-MM-dd HH:mm:ss')) AS STRING), COUNT(*)
FROM TUMBLE(TABLE seen, DESCRIPTOR(ts), INTERVAL '10' SECOND)
GROUP BY campaign, window_start, window_end;

-- orders: shipping ROW<city STRING>, items ARRAY<ROW<quantity BIGINT>>
SELECT shipping.city, SUM(item.quantity) FROM events CROSS JOIN UNNEST(items) AS item (quantity) GROUP BY shipping.city;

-- q1: type STRING, `time` BIGINT, auction BIGINT, bidder BIGINT, price BIGINT, extra STRING
SELECT `time`, auction, bidder, price * 908 / 1000, extra FROM events WHERE type = 'bid';

-- q3: type STRING, `time` BIGINT, person BIGINT, name STRING, city STRING, state STRING, auction BIGINT, seller BIGINT, category BIGINT
SELECT a.`time`, a.auction, p.name, p.city, p.state
FROM events a JOIN events p ON a.seller = p.person
WHERE a.type = 'auction' AND a.category = 10 AND p.type = 'person' AND p.state IN ('OR', 'ID', 'CA');

-- q4: type STRING, `time` BIGINT, auction BIGINT, category BIGINT, expires BIGINT, price BIGINT
WITH valid AS (
  SELECT a.auction, a.category, a.ts, b.price
  FROM events a JOIN events b ON a.auction = b.auction AND b.ts BETWEEN a.ts AND a.ts + INTERVAL '1' SECOND
  WHERE a.type = 'auction' AND b.type = 'bid' AND b.`time` <= a.expires
), winners AS (
  SELECT category, MAX(price) AS price, window_time AS ts
  FROM TUMBLE(TABLE valid, DESCRIPTOR(ts), INTERVAL '10' SECOND)
  GROUP BY auction, category, window_start, window_end, window_time
)
SELECT window_start, category, AVG(price)
FROM TUMBLE(TABLE winners, DESCRIPTOR(ts), INTERVAL '10' SECOND)
GROUP BY category, window_start, window_end;

-- q5: type STRING, `time` BIGINT, auction BIGINT
WITH bids AS (SELECT * FROM events WHERE type = 'bid'), counts AS (
  SELECT window_start, window_end, auction, COUNT(*) AS n
  FROM HOP(TABLE bids, DESCRIPTOR(ts), INTERVAL '2' SECOND, INTERVAL '10' SECOND)
  GROUP BY auction, window_start, window_end
)
SELECT window_start, auction, n FROM (
  SELECT *, ROW_NUMBER() OVER (PARTITION BY window_start, window_end ORDER BY n DESC, auction) AS place FROM counts
) WHERE place = 1;

-- q7: type STRING, `time` BIGINT, auction BIGINT, bidder BIGINT, price BIGINT, extra STRING
WITH bids AS (SELECT * FROM events WHERE type = 'bid')
SELECT `time`, auction, bidder, price, extra FROM (
  SELECT *, ROW_NUMBER() OVER (PARTITION BY window_start, window_end ORDER BY price DESC) AS place
  FROM TUMBLE(TABLE bids, DESCRIPTOR(ts), INTERVAL '10' SECOND)
) WHERE place = 1;

-- q8: type STRING, `time` BIGINT, person BIGINT, name STRING, seller BIGINT
WITH people AS (SELECT COALESCE(person, seller) AS id, name, seller, ts FROM events WHERE type <> 'bid')
SELECT window_start, id, MAX(name)
FROM TUMBLE(TABLE people, DESCRIPTOR(ts), INTERVAL '10' SECOND)
GROUP BY id, window_start, window_end
HAVING COUNT(name) > 0 AND COUNT(seller) > 0;

-- q11: type STRING, `time` BIGINT, bidder BIGINT
SELECT SESSION_START(ts, INTERVAL '10' SECOND), SESSION_END(ts, INTERVAL '10' SECOND), bidder, COUNT(*)
FROM events WHERE type = 'bid'
GROUP BY bidder, SESSION(ts, INTERVAL '10' SECOND);

-- q18: type STRING, `time` BIGINT, auction BIGINT, bidder BIGINT, price BIGINT, channel STRING, url STRING, extra STRING
SELECT `time`, auction, bidder, price, channel, url, extra FROM (
  SELECT *, ROW_NUMBER() OVER (PARTITION BY bidder, auction ORDER BY ts DESC) AS place FROM events WHERE type = 'bid'
) WHERE place = 1;
