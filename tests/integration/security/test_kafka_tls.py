import pytest
from aiokafka.errors import KafkaError

from deploy.cluster.kafka import Kafka
from deploy.cluster.process import MissingToolError
from pathmarket.runtime.kafka import create_topics, open_admin, topic_names
from pathmarket.runtime.settings import Settings
from tests.support.certificates import certify
from tests.support.processes import unavailable
from tests.support.waiting import eventually

PASSWORD = "only-for-this-test"


async def test_kafka_needs_the_right_authority_and_password(tmp_path):
    good, wrong = certify(tmp_path, "good"), certify(tmp_path, "wrong")
    keystore = tmp_path / "keystore.pem"
    keystore.write_bytes(good["tls_key_file"].read_bytes() + good["tls_cert_file"].read_bytes())
    module = "org.apache.kafka.common.security.plain.PlainLoginModule required"
    properties = {
        "listener.security.protocol.map": "BROKER:SASL_SSL,CONTROLLER:PLAINTEXT",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": keystore,
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": good["tls_ca_file"],
        "sasl.enabled.mechanisms": "PLAIN",
        "sasl.mechanism.inter.broker.protocol": "PLAIN",
        "listener.name.broker.plain.sasl.jaas.config": (
            f'{module} username="pm" password="{PASSWORD}" user_pm="{PASSWORD}";'
        ),
    }
    try:
        broker = Kafka(tmp_path, properties=properties)
    except MissingToolError as error:
        unavailable(str(error))
    with broker:
        given = {"kafka": broker.bootstrap, "kafka_sasl_mechanism": "PLAIN", "kafka_username": "pm"}
        given |= {"kafka_password": PASSWORD, "kafka_ca_file": good["tls_ca_file"]}
        settings = Settings(**given)
        await create_topics(settings)
        async with open_admin(settings) as admin:

            async def both_exist():
                return set(topic_names(settings)) <= set(await admin.list_topics())

            await eventually(both_exist)
        for fault in {"kafka_ca_file": wrong["tls_ca_file"]}, {"kafka_password": "another"}:
            with pytest.raises(KafkaError):
                await create_topics(Settings(**given | fault))
