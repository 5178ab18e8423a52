//! The mail about a new membership.

use std::time::Duration;

use lettre::message::{Mailbox, MultiPart};
use lettre::{AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor};
use minijinja::{Environment, UndefinedBehavior, context};

use super::breaker::Breaker;
use super::transport::root_cause;
use super::{Failure, Fault, Service};
use crate::config::{self, Mistake};
use crate::domain::ids::{Serial, Text};
use crate::domain::records::Letter;

const ANSWER_WITHIN: Duration = Duration::from_secs(20);
const TEMPLATES: [(&str, &str); 3] = [
    ("membership_subject.txt", include_str!("../../templates/mail/membership_subject.txt")),
    ("membership_message.txt", include_str!("../../templates/mail/membership_message.txt")),
    ("membership_message.html", include_str!("../../templates/mail/membership_message.html")),
];

pub struct Mailer {
    transport: AsyncSmtpTransport<Tokio1Executor>,
    from: Mailbox,
    support_email: String,
    templates: Environment<'static>,
    breaker: Breaker,
}

impl Mailer {
    /// Tries the templates in both wordings, so that a fault in one shows at the start.
    pub fn new(config: &config::Smtp) -> Result<Self, Mistake> {
        let transport = AsyncSmtpTransport::<Tokio1Executor>::from_url(config.url.expose());
        let transport = transport.map_err(|_| {
            Mistake(
                "smtp.url: must be like smtps://user:password@host, smtp://host:587?tls=required or smtp://host:25"
                    .into(),
            )
        })?;
        let mut mailer = Self {
            transport: transport.timeout(Some(ANSWER_WITHIN)).build(),
            from: config.from.parse().map_err(|error| Mistake(format!("smtp.from: {error}")))?,
            support_email: config.support_email.clone(),
            templates: Environment::new(),
            breaker: Breaker::new(2),
        };
        let mistake = |fault: String| Mistake(format!("smtp.templates_dir: {fault}"));
        if let Some(folder) = config.templates_dir.as_ref().filter(|folder| !folder.is_dir()) {
            return Err(mistake(format!("{} is not a folder", folder.display())));
        }
        mailer.templates.set_undefined_behavior(UndefinedBehavior::Strict);
        for (name, built_in) in TEMPLATES {
            // Templates that were written for Waldur are found under the names that they have there.
            let names = [name.to_owned(), name.replace("membership_", "keycloak_membership_notification_")];
            let own = config
                .templates_dir
                .iter()
                .flat_map(|folder| names.each_ref().map(|name| folder.join(name)))
                .find(|path| path.exists());
            let source = own
                .map_or(Ok(built_in.to_owned()), |path| crate::decoding::read_text(&path))
                .map_err(|error| mistake(format!("{name}: {error}")))?;
            mailer.templates.add_template_owned(name, source).map_err(|error| mistake(error.to_string()))?;
        }
        for user_exists in [true, false] {
            mailer.render(&Letter { user_exists, ..Letter::default() }).map_err(|error| mistake(error.to_string()))?;
        }
        Ok(mailer)
    }

    /// The subject, the text and the HTML, in which values are escaped.
    fn render(&self, letter: &Letter) -> Result<[String; 3], minijinja::Error> {
        let values = context! {
            username => letter.username.as_str(),
            offering_name => letter.offering_name.as_str(),
            resource_name => letter.resource_name.as_str(),
            role => letter.role.as_str(),
            user_exists => letter.user_exists,
            sync_frequency_minutes => letter.sync_frequency_minutes,
            support_email => self.support_email.as_str(),
        };
        let [subject, text, html] =
            TEMPLATES.map(|(name, _)| self.templates.get_template(name)?.render(values.clone()));
        let one_line = subject?
            .split(|letter: char| letter.is_control() || letter.is_whitespace())
            .filter(|word| !word.is_empty())
            .collect::<Vec<_>>()
            .join(" ");
        Ok([one_line, text?, html?])
    }

    /// Returns why the mail is given up, or nothing if it was sent.
    pub async fn send(&self, id: Serial, letter: &Letter) -> Result<Text, Failure> {
        let Ok(to) = letter.to.parse() else { return Ok(format!("{:?} is not a mail address", letter.to).into()) };
        let [subject, text, html] =
            self.render(letter).map_err(|error| Failure::new(Fault::Refused, error.to_string()))?;
        // A retry has the same id, so that a mail which is sent twice is shown once.
        let builder = Message::builder()
            .message_id(Some(format!("<{id}@{}>", self.from.email.domain())))
            .from(self.from.clone())
            .to(Mailbox::new(None, to));
        let message = match builder.subject(subject).multipart(MultiPart::alternative_plain_html(text, html)) {
            Ok(message) => message,
            Err(error) => return Ok(error.to_string().into()),
        };
        let _permit = self.breaker.admit().await?;
        match answered(self.transport.send(message)).await {
            Err(failure) if failure.fault == Fault::Refused => Ok(failure.message),
            result => result.map(|_| Text::default()),
        }
    }
}

async fn answered<T>(call: impl Future<Output = Result<T, lettre::transport::smtp::Error>>) -> Result<T, Failure> {
    let result = tokio::time::timeout(ANSWER_WITHIN, call)
        .await
        .map_err(|_| Failure::new(Fault::Outage, "the mail server did not answer"))?;
    result.map_err(|error| match error.status().map(u16::from) {
        Some(code @ 530..540) => {
            Failure::new(Fault::BadLogin, format!("the mail server refused Tenure's login ({code}): check smtp.url"))
        }
        Some(code @ 500..) => Failure::new(Fault::Refused, format!("the mail server refused the mail ({code})")),
        Some(code) => Failure::new(Fault::Outage, format!("the mail server put the mail off ({code})")),
        None => Failure::new(Fault::Outage, format!("the mail server cannot be reached: {}", root_cause(&error))),
    })
}

#[async_trait::async_trait]
impl Service for Mailer {
    fn breaker(&self) -> &Breaker {
        &self.breaker
    }

    async fn probe(&self) -> Result<(), Failure> {
        answered(self.transport.test_connection()).await.map(drop)
    }
}
